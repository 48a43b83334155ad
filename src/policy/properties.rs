//! What must hold for any rules, any spelling and any token.

use proptest::{collection::vec, prelude::*, sample::select};

use super::{
    pattern::{HostPattern, PathPattern},
    permissions::{Holders, Membership, Permissions},
    rule::{Access, Interpretation, Rule},
    rules::Rules,
    warnings,
};
use crate::{
    request::{Family, Request, path},
    seeded::seeded,
};

/// A rule's host, path and method.
type Conditions = (Option<&'static str>, Option<String>, Option<&'static str>);

fn one_of(words: &'static str) -> impl Strategy<Value = &'static str> {
    select(words.split(' ').collect::<Vec<_>>())
}

fn path_of(segments: &'static str) -> impl Strategy<Value = String> {
    (vec(one_of(segments), 1..4), prop::bool::weighted(0.2))
        .prop_map(|(segments, slash)| format!("/{}{}", segments.join("/"), if slash { "/" } else { "" }))
}

fn plain_path() -> impl Strategy<Value = String> {
    path_of("admin keys a.css straße")
}

fn rules() -> impl Strategy<Value = Vec<Conditions>> {
    let host = prop::option::weighted(0.3, one_of("a.test b.a.test *.a.test *.test"));
    let method = prop::option::weighted(0.3, one_of("GET HEAD POST"));
    let path = prop::option::weighted(0.9, path_of("admin Admin keys straße * ** ** *.css a*"));
    vec((host, path, method), 1..8)
}

fn host_and_method() -> impl Strategy<Value = (&'static str, &'static str)> {
    (one_of("a.test b.a.test c.b.a.test nota.test other"), one_of("GET HEAD POST"))
}

/// It adds a last rule that matches everything.
fn compile(conditions: &[Conditions]) -> Rules {
    let all = conditions.iter().cloned().chain([(None, Some("/**".into()), None)]);
    let rules = all.zip(1..).map(|((host, path, method), number)| Rule {
        number,
        line: number,
        hosts: host.iter().map(|host| HostPattern::parse(host).unwrap()).collect(),
        names_port: false,
        paths: path.iter().map(|path| PathPattern::parse(path).unwrap()).collect(),
        methods: method.iter().map(ToString::to_string).collect(),
        networks: Vec::new(),
        access: Access::Deny,
        csrf: None,
    });
    Rules::new(rules.collect())
}

/// The numbers of the rules that the request must pass; `None` if it is refused outright.
fn selected(rules: &Rules, (host, method): (&str, &str), path: &str) -> Option<Vec<usize>> {
    let request = http::Request::builder().header("x-forwarded-host", host).header("x-forwarded-method", method);
    let (parts, ()) = request.header("x-forwarded-uri", path.as_bytes()).body(()).unwrap().into_parts();
    let request = Request::read(&parts, Family::XForwarded).unwrap();
    let selected = rules.select(&request).ok()?;
    Some(selected.iter().map(|rule| rule.number).collect())
}

/// Spells each character in a way that some app reads as that character. Zero leaves it alone.
fn respell(plain: &str, choices: &[u8], dots: bool) -> String {
    let encode = |text: String| text.bytes().map(|byte| format!("%{byte:02x}")).collect();
    let slashes = ["/", "//", "%2F", "%2f", "\\", "%5C", ";a=1/", "%3Bx/", "/;/", ";%2F"];
    let detours = ["/./", "/x/../", "/x/%2e%2E/", "/x/..;/", "/x/..%2F", "/x/%252e%252e/"];
    let spell = |(letter, &choice): (char, &u8)| match (letter, usize::from(choice)) {
        ('/', choice) if dots && choice > 0 => detours[choice % detours.len()].into(),
        ('/', choice) => slashes[choice % slashes.len()].into(),
        ('ß', 1) => "ẞ".into(),
        (_, 1 | 2) => letter.to_uppercase().collect(),
        (_, 3) => encode(letter.into()),
        (_, 4) => encode(letter.to_uppercase().collect()),
        _ => letter.to_string(),
    };
    let spelled: String = plain.chars().zip(choices.iter().cycle()).map(spell).collect();
    if spelled.starts_with('/') { spelled } else { format!("/{spelled}") }
}

proptest! {
    #![proptest_config(seeded(500))]

    #[test]
    fn no_spelling_escapes_a_rule_of_the_plain_path(
        rules in rules(),
        to in host_and_method(),
        plain in plain_path(),
        choices in vec(0..10u8, 1..12),
        dots in prop::bool::weighted(0.1),
        end in one_of(" ?/public / ;x //"),
    ) {
        let rules = compile(&rules);
        let spelled = respell(&plain, &choices, dots) + end;
        let literal = selected(&rules, to, &plain).unwrap()[0];
        // An app that reads a changed case as the plain one ignores case in its routes too.
        let segments = plain.split('/').skip(1).map(|segment| path::fold(segment.as_bytes())).collect();
        let folded = path::Reading { segments, ignore_case: true };
        let recased = choices.iter().any(|choice| matches!(choice, 1 | 2 | 4));
        let caseless = rules.all().iter().find(|rule| rule.matches(Interpretation { host: to.0, method: to.1, path: &folded, client: None })).unwrap().number;
        match selected(&rules, to, &spelled) {
            Some(found) => {
                prop_assert!(found.contains(&literal) || (recased && found.contains(&caseless)), "{spelled}: {found:?}");
            }
            None => prop_assert!(dots, "{spelled} was refused"),
        }
    }

    #[test]
    fn the_index_finds_what_a_scan_of_the_rules_would(
        rules in rules(),
        to in host_and_method(),
        plain in plain_path(),
        choices in vec(0..10u8, 1..12),
    ) {
        let (rules, spelled) = (compile(&rules), respell(&plain, &choices, false));
        let mut scanned = Vec::new();
        for reading in path::readings(spelled.as_bytes(), true).unwrap() {
            scanned.push(rules.all().iter().find(|rule| rule.matches(Interpretation { host: to.0, method: to.1, path: &reading, client: None })).unwrap().number);
        }
        let mut indexed = selected(&rules, to, &spelled).unwrap();
        for list in [&mut scanned, &mut indexed] {
            list.sort_unstable();
            list.dedup();
        }
        prop_assert_eq!(indexed, scanned, "{}", spelled);
    }

    #[test]
    fn a_rule_that_is_called_hidden_never_matches(rules in rules(), to in host_and_method(), plain in plain_path()) {
        let rules = compile(&rules);
        for number in selected(&rules, to, &plain).unwrap() {
            let claim = format!("{} can never match", rules.all()[number - 1]);
            prop_assert!(!warnings::about(&rules, &Permissions::default()).iter().any(|warning| warning.starts_with(&claim)));
        }
    }

    #[test]
    fn a_token_never_holds_a_permission_that_its_user_lacks(
        table in vec((one_of("a b c admin"), prop::option::of(0..6i64), vec(one_of("x y z"), 0..2)), 0..5),
        scopes in vec(one_of("a b c admin Admin * unknown").prop_map(String::from), 0..4),
        role in 0..6i64,
        groups in vec(one_of("x y X").prop_map(String::from), 0..2),
    ) {
        let table = table.into_iter().map(|(name, lowest_role, groups)| {
            (name.into(), Holders { lowest_role, groups: groups.into_iter().map(String::from).collect() })
        });
        let table = Permissions(table.collect());
        let member = Membership { role, groups: &groups };
        let held: Vec<_> = table.held_by(member, Some(&scopes)).collect();
        let passes = |name, scopes| table.require_scope(name, scopes).is_ok() && table.require_holder(name, member).is_ok();
        for name in ["a", "b", "c", "admin", "unknown", ""] {
            let user_has = table.0.get(name).is_some_and(|holders| {
                holders.lowest_role.is_some_and(|lowest| role >= lowest)
                    || groups.iter().any(|group| holders.groups.contains(group))
            });
            let listed = scopes.iter().any(|scope| scope == name || scope == "admin");
            prop_assert_eq!(passes(name, None), user_has);
            prop_assert_eq!(passes(name, Some(&scopes)), user_has && listed);
            prop_assert_eq!(held.contains(&name), user_has && listed);
        }
    }
}
