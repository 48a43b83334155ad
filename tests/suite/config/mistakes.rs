//! Each mistake gets one line that names the file, the line and the cause.

use super::*;

/// Each config is wrong on the line that ends in `#!`.
#[track_caller]
fn refused(cases: &[(&str, &str)]) {
    let site = site("");
    let mut faults = Vec::new();
    for (config, cause) in cases {
        let config = format!("# A comment.\n\n{config}\n");
        let line = 1 + config.lines().position(|line| line.ends_with("#!")).unwrap();
        site.configure(&config);
        let message = site.fail("migrate");
        if !message.contains(&format!("admin-auth.toml, line {line}: ")) || !message.contains(cause) {
            faults.push(format!("{config}gave {message}and not line {line}, {cause}"));
        }
    }
    assert!(faults.is_empty(), "{}", faults.join("\n\n"));
    assert!(!site.path("admin-auth.db").exists());
}

#[test]
fn an_unknown_key_is_named_with_the_nearest_known_one() {
    refused(&[
        ("[sever] #!", "unknown key `sever`; did you mean `server`?"),
        ("[Server] #!", "did you mean `server`?"),
        ("[server]\nthreads = 1\nlisen = 'x' #!", "unknown key `lisen`; did you mean `listen`?"),
        ("[database]\nmax-staleness = '1s' #!", "did you mean `max_staleness`?"),
        ("[session]\ncookieName = 'x' #!", "did you mean `cookie_name`?"),
        ("[token]\nprefixes = 'x' #!", "did you mean `prefix`?"),
        ("[csrf]\ntrusted_origin = [] #!", "did you mean `trusted_origins`?"),
        ("[log]\nallow = true #!", "did you mean `allows`?"),
        ("[[rule]] #!", "did you mean `rules`?"),
        ("[[rules]]\naccess = 'public'\n[[rules]]\naccess = 'public'\npaths = '/a' #!", "did you mean `path`?"),
        ("[[sources]]\nname = 'a'\nhsah = 'none' #!", "did you mean `hash`?"),
        ("[cloudflare_access]\naud = 'x' #!", "did you mean `audience`?"),
        ("[dev_bypass]\nuser = { rol = 1 } #!", "did you mean `role`?"),
        ("[sign_in]\ntitel = 'x' #!", "did you mean `title`?"),
        ("[database]\nurl = { evn = 'X' } #!", "{ env = \"NAME\" }"),
        ("[database]\nurl = { env = 'X', file = 'y' } #!", "{ env = \"NAME\" }"),
    ]);
}

#[test]
fn a_wrong_value_is_named_with_what_would_be_right() {
    refused(&[
        ("[permissions]\na = 10\nb = 'boss' #!", "\"boss\" is not a role: use viewer"),
        ("[permissions]\nb = -1 #!", "is not a role"),
        ("[permissions]\nb = 10.5 #!", "a whole number"),
        ("[permissions]\n'a b' = 10 #!", "not one permission name"),
        ("[permissions]\nposts.read = 10 #!", "in quotes"),
        ("[database]\nmax_staleness = 100 #!", "a number and a unit"),
        ("[database]\nmax_staleness = 'soon' #!", "\"soon\" is not a duration"),
        ("[database]\nmax_staleness = '-1s' #!", "is not a duration"),
        ("[session]\nlifetime = '1M' #!", "is not a duration"),
        ("[session]\nlifetime = '0s' #!", "more than zero"),
        ("[database]\nurl = 'mysql://db/auth' #!", "sqlite://PATH or postgres://"),
        ("[database]\nurl = 'sqlite::memory:' #!", "needs a file"),
        ("[database]\nurl = 'postgres://127.0.0.1:1/a?sslmod=verify-full' #!", "did you mean \"sslmode\"?"),
        ("[server]\nlisten = '127.0.0.1' #!", "not an address to listen on"),
        ("[server]\nthreads = 0 #!", "from 1 up"),
        ("[server]\nthreads = 300 #!", "too large"),
        ("[server]\nproxy_headers = 'nginx' #!", "x-original-uri"),
        ("[server]\ntrusted_proxies = ['10.0.0.0/99'] #!", "not an address or a network"),
        ("[log]\nallows = 'yes' #!", "log.allows: expected true or false"),
        ("[token]\nchallenge = 'digest' #!", "token.challenge: unknown value"),
        ("[upstream]\nheaders = { A = 'user' } #!", "upstream.headers.A: "),
        ("[[rules]]\naccess = 'public'\n[[rules]]\nnetworks = 5 #!", "rules.networks: "),
        ("[csrf]\nmode = 'on' #!", "`header`, `origin`, `off`"),
        ("[csrf]\ntrusted_origins = ['https://*.example.com'] #!", "not an origin"),
        ("[token]\nprefix = '' #!", "token.prefix must be a word"),
        ("[session] #!\ncookie_name = 'a b'", "session.cookie_name"),
        ("[session] #!\ncookie_name = '__Host-a'\ncookie_domain = 'example.com'", "__Host-"),
        ("[dev_bypass] #!\nenabled_value = ''", "not empty"),
        ("[dev_bypass] #!\nuser.email = ''", "needs an email"),
        ("[sign_in] #!\nurl = '/login'", "a whole URL"),
        ("[sign_in] #!\nurl = 'https://example.com/?next={next}'", "{return_to}"),
        ("[sign_in]\nkey = 'short' #!", "at least 32 characters"),
    ]);
}

#[test]
fn a_slip_in_the_syntax_is_explained() {
    refused(&[
        ("[permissions]\nposts:read = 10 #!", "in quotes"),
        ("[csrf]\nmode = “origin” #!", "curly quotes"),
        ("[csrf]\nmode\u{a0}= 'origin' #!", "non-breaking"),
        ("[csrf]\nmode = origin #!", "quoted"),
        ("[csrf]\nmode = 'off'\nmode = 'header' #!", "duplicate key"),
        ("[rules] #!\naccess = 'deny'", "double brackets"),
        ("[[dev_bypass]] #!", "double brackets"),
        ("[apps] #!\nname = 'Wiki'", "[[apps]]"),
        ("dev_bypass = false #!", "[dev_bypass] table"),
        ("```toml #!", "Markdown fence"),
        ("// a note #!", "a comment starts with #"),
    ]);
}

#[test]
fn cloudflare_is_never_half_configured() {
    let with = |more| format!("[cloudflare_access] #!\nteam_domain = 'team.invalid'\naudience = 'tag'\n{more}");
    refused(&[
        ("[cloudflare_access] #!", "needs a team_domain"),
        ("[cloudflare_access] #!\nteam_domain = 'team'\naudience = 'tag'", "needs a team_domain"),
        ("[cloudflare_access] #!\nteam_domain = 'team.invalid'", "needs an audience"),
        ("[cloudflare_access] #!\nteam_domain = 'team.invalid'\naudience = ['']", "needs an audience"),
        (&with("trust_email_header = true"), "nothing is verified"),
        (&with("certs_url = 'http://team.invalid/certs'"), "https URL, or http on loopback"),
        (&with("certs_url = 'http://127.0.0.1.team.invalid/certs'"), "https URL, or http on loopback"),
        (&with("certs_url = 'http://localhost@team.invalid/certs'"), "https URL, or http on loopback"),
    ]);
}

#[test]
fn a_source_that_could_not_work_is_refused() {
    let source = |keys: &str| format!("[[sources]] #!\nname = 'app'\ndatabase = 'sqlite://app.db'\n{keys}\n");
    let keys = |keys: &str| source(&format!("query = 'SELECT $1'\n{keys}"));
    let query = |sql: &str| source(&format!("cookie = 'sid'\nquery = \"{sql}\""));
    refused(&[
        (&keys(""), "`header` or `cookie`"),
        (&keys("header = 'A'\ncookie = 'b'"), "not both"),
        (&keys("header = 'Cookie'"), "name the cookie with `cookie`"),
        (&keys("header = 'X Key'"), "not a header name"),
        (&keys("cookie = 'a'\nscheme = 'Bearer'"), "`scheme` goes with `header`"),
        (&keys("cookie = []"), "names no cookie"),
        (&keys("cookie = 'a'\nhmac_optional = true"), "needs `hmac_secret`"),
        (&keys("cookie = 'a'\nhmac_secret = ''"), "hmac_secret: the value is empty"),
        (&keys("cookie = 'a'\nsplit_optional = true"), "needs `split`"),
        (&keys("cookie = 'a'\ntouch = 'UPDATE t SET a = 1'"), "`touch` must compare a column with $1"),
        (&source("cookie = 'sid'"), "`query` is missing"),
        (&query("SELECT * FROM t WHERE a = ?"), "must compare a column with $1"),
        (&query("SELECT * FROM t WHERE a = '$1' -- $1"), "must compare a column with $1"),
        (&query("SELECT * FROM t WHERE a = $11"), "must compare a column with $1"),
        (&query("SELECT * FROM t WHERE a = $1 AND b = $2"), "uses $2"),
        (&query("SELECT $1; DROP TABLE t"), "one statement"),
        (&(query("SELECT $1").replace("#!", "") + &query("SELECT $1")), "a name of its own"),
        ("[[sources]] #!\nname = 'app'", "missing key `database`"),
        ("[[sources]]\nhash = 'md5' #!", "`none`"),
    ]);
}
