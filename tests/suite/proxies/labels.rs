//! The compose file with Traefik's labels repeats the printed file, and must not drift from it.

use std::collections::BTreeMap;

use crate::harness::*;

/// Each value under its dotted path. This reads only the YAML that the two files use.
fn settings(yaml: &str) -> BTreeMap<String, String> {
    let mut settings = BTreeMap::new();
    let mut parents: Vec<(usize, &str)> = Vec::new();
    for line in yaml.lines().filter(|line| !line.trim().is_empty() && !line.trim().starts_with('#')) {
        let (depth, line) = (line.len() - line.trim_start().len(), line.trim());
        parents.retain(|(parent_depth, _)| *parent_depth < depth);
        if let Some(key) = line.strip_suffix(':') {
            parents.push((depth, key));
            continue;
        }
        let mut path: Vec<_> = parents.iter().map(|(_, key)| *key).collect();
        let value = match line.split_once(": ") {
            Some((key, value)) => {
                path.push(key);
                value
            }
            None => line,
        };
        // A label is text with no spaces in a list, and compose needs `$$` for `$`.
        let value = value.trim_matches(['"', '[', ']']).replace(", ", ",").replace("$$", "$");
        settings.insert(path.join("."), value);
    }
    settings
}

#[test]
fn the_compose_labels_say_what_the_printed_traefik_file_says() {
    // Docker tells Traefik the services, and which belongs to a router.
    let is_compared =
        |path: &str| path.starts_with("http.") && !path.starts_with("http.services.") && !path.ends_with(".service");

    let printed = ProxyKind::Traefik.print(&["--site", "localhost", "--sidecar", "admin-auth:9191"]);
    // The labels are the only ones of their stack, so their names leave out the site.
    let printed = printed.replace("-check-localhost", "").replace("websocket-app", "app-websocket");
    let mut printed = settings(&printed.replace("-localhost", ""));
    printed.retain(|path, _| is_compared(path));
    assert!(printed.contains_key("http.middlewares.admin-auth-verify.forwardAuth.address"), "{printed:#?}");

    let compose = std::fs::read_to_string(project_file("config/compose/traefik-labels/compose.yaml")).unwrap();
    let mut labels = BTreeMap::new();
    for (path, value) in settings(&compose) {
        if let Some((_, label)) = path.split_once(".labels.traefik.")
            && is_compared(label)
        {
            labels.insert(label.to_owned(), value);
        }
    }
    assert_eq!(labels, printed);
}
