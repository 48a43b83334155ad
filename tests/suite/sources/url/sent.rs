//! What the app is sent, and what it never is.

use super::*;

#[test]
fn the_app_gets_only_the_named_cookies_as_they_came_and_request_headers() {
    let app = App::start();
    let keys = "extra_cookies = ['csrf', 'shop_*']\nrequest_headers = { Host = 'shop.test', X-Key = { env = 'KEY' } }";
    let site = app.site(&format!("{COOKIE}\n{keys}")).env("KEY", "the key");
    let sidecar = site.serve();
    let request = sidecar.check("GET", "/private?a=b").bearer("the-apps-own").header("X-Key", "forged");
    request.header("Cookie", "other=1; shop_a=x; sid=\"a%3D+b\"; csrf2=no; csrf=y").send().allows(ANN);
    let [asked] = &app.stub.received()[..] else { panic!("not one request") };
    assert_eq!([&asked.method, &asked.target], ["GET", "/whoami"]);
    let mut names: Vec<_> = asked.headers.0.iter().map(|(name, _)| name.as_str()).collect();
    names.sort_unstable();
    assert_eq!(names, ["accept", "cookie", "host", "user-agent", "x-key"]);
    let values = ["cookie", "host", "x-key"].map(|name| asked.headers.get(name).unwrap());
    assert_eq!(values, ["sid=\"a%3D+b\"; shop_a=x; csrf=y", "shop.test", "the key"]);

    // Envoy joins two Cookie lines with a comma.
    for (cookies, sent) in [("sid={\"a\":1,\"b\":2}", "sid={\"a\":1,\"b\":2}"), ("a=1,sid=v,other=2", "sid=v")] {
        sidecar.verify().header("Cookie", cookies).send().allows(ANN);
        assert_eq!(app.saw("cookie"), [sent]);
    }
    for cookies in ["shop_a=x", "sid=", "sid2=v"] {
        sidecar.verify().header("Cookie", cookies).send().refuses(401, "Unauthorized");
    }
    assert!(app.stub.received().is_empty());
}

#[test]
fn an_answer_is_kept_only_for_the_same_extra_cookies() {
    let app = App::start();
    let site = app.site(&format!("{COOKIE}\nextra_cookies = 'sig'\nmax_staleness = '1h'"));
    let sidecar = site.serve();
    with_cookie(&sidecar, "sid", "v; sig=good").allows(ANN);
    app.answer(401, "");
    with_cookie(&sidecar, "sid", "v; sig=good; other=1").allows(ANN);
    with_cookie(&sidecar, "sid", "v; sig=bad").refuses(401, "Unauthorized");
    with_cookie(&sidecar, "sid", "v").refuses(401, "Unauthorized");
}

#[test]
fn an_app_never_learns_our_cookie_or_token() {
    let app = App::start();
    let cookies = "cookie = ['sid', 'admin_session']\nextra_cookies = '*'\nroles = [{ role = 10 }]";
    let whole_header = "header = 'Authorization'\nroles = [{ role = 10 }]";
    let sources = app.source(cookies) + &url_source("tokens", &app.stub.address, whole_header);
    let site = Site::new(Db::Sqlite, &config(&sources));
    let sidecar = site.serve();
    sidecar.wait_for_log("never sent to an app");
    // The last is Basic with our token as the password.
    for line in ["Bearer sc_pat_dead", "token sc_pat_dead", "sc_pat_dead", "Basic YW5uOnNjX3BhdF9kZWFk"] {
        assert_eq!(sidecar.verify().header("Authorization", line).send().status, 401);
    }
    for cookies in ["admin_session=dead", "sid=sc_pat_dead"] {
        assert_eq!(sidecar.verify().header("Cookie", cookies).send().status, 401);
    }
    assert!(app.stub.received().is_empty());
    with_cookie(&sidecar, "sid", "v,admin_session=dead; admin_auth_step=1; t=sc_pat_dead; theirs=1").allows(ANN);
    assert_eq!(app.saw("cookie"), ["sid=v; theirs=1"]);

    // Without a store of ours, what looks like ours is the app's.
    let alone = without_database(&sources);
    let sidecar = alone.serve();
    sidecar.verify().bearer("sc_pat_theirs").send().allows(ANN);
    sidecar.verify().cookie("theirs").send().allows(ANN);
}

#[test]
fn each_app_gets_only_the_tokens_with_its_prefix() {
    let [shop, wiki] = [App::start(), App::start()];
    let sources = shop.source(&format!("{BEARER}\nprefix = 'shop_'"))
        + &url_source("wiki", &wiki.stub.address, &format!("{BEARER}\nprefix = 'wiki_'"));
    let site = without_database(&sources);
    let sidecar = site.serve();
    sidecar.verify().header("Authorization", "bearer  wiki_1").header("Cookie", "a=b").send().allows(ANN);
    sidecar.verify().bearer("other_1").send().refuses(401, "Unauthorized");
    sidecar.verify().bearer("shop_1").bearer("shop_2").send().refuses(401, "Invalid API token");
    assert_eq!(wiki.saw("authorization"), ["Bearer wiki_1"]);
    assert!(shop.stub.received().is_empty());
}

#[test]
fn two_apps_that_could_claim_one_value_are_a_config_error() {
    let bearer = |prefix: &str| format!("header = 'Authorization'\nscheme = 'Bearer'\nprefix = '{prefix}'");
    let whole = |prefix: &str| format!("header = 'authorization'\nprefix = '{prefix}'");
    for (one, other, clash) in [
        ("cookie = 'a'".to_owned(), "cookie = ['b', 'a']".to_owned(), true),
        ("cookie = 'a'\nextra_cookies = 'b*'".into(), "cookie = 'bc'".into(), true),
        ("cookie = 'a'\nextra_cookies = 'csrf'".into(), "cookie = 'b'\nextra_cookies = 'csrf'".into(), false),
        ("cookie = 'a'\nprefix = 'x'".into(), "cookie = 'a'\nprefix = 'y'".into(), false),
        (bearer(""), bearer("a_"), true),
        (bearer("a_"), bearer("a_b").replace("Bearer", "bearer"), true),
        (bearer("a_"), bearer("b_"), false),
        (bearer(""), bearer("").replace("Bearer", "token"), false),
        (bearer("a_"), whole(""), true),
        (bearer("a_"), whole("bearer a"), true),
        (bearer("a_"), whole("b_"), false),
    ] {
        for pair in [[&one, &other], [&other, &one]] {
            let source = |name, keys| url_source(name, "app.invalid", &format!("{keys}\nroles = [{{ role = 10 }}]"));
            let parsed = admin_auth::Config::from_toml(&(source("one", pair[0]) + &source("two", pair[1])), |_| None);
            let error = parsed.err().map(|error| error.to_string());
            assert_eq!(
                error.map(|error| error.contains("could claim the same value")),
                clash.then_some(true),
                "{pair:?}"
            );
        }
    }
}
