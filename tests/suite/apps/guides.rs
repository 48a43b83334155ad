//! What holds for every guide, also those that no test runs.

use super::{jwt::site_with_key, *};

#[test]
#[ignore = "needs openssl: run scripts/test"]
fn every_guide_has_a_valid_config_and_says_whether_it_was_run() {
    let (site, index) = (site_with_key(), Guide::read("README").0);
    let mut count = 0;
    for file in std::fs::read_dir(project_file("docs/apps")).unwrap() {
        let name = file.unwrap().path().file_stem().unwrap().to_str().unwrap().to_owned();
        if name == "README" {
            continue;
        }
        let guide = Guide::read(&name);
        let prose = guide.0.replace('\n', " ");
        assert!(prose.contains("The test suite runs") || prose.contains("was not run"), "{name}");
        assert!(index.contains(&format!("({name}.md)")), "{name} is not in the list");
        site.configure(guide.config());
        let checked = site.cli(&["check"]);
        assert!(checked.success, "{name}: {checked:?}");
        let address = between(&guide.0, "address = \"", "\"");
        assert!(site.run("proxy-config caddy").contains(address), "{name}");
        count += 1;
    }
    assert_eq!(count, index.matches(".md) |").count());
}
