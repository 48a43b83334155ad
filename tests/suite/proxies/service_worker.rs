//! An app's service worker, in a real browser.

use std::process::Command;

use super::*;

/// Once the worker controls it, the page asks for the sign-in page, and tells the app what it got.
const PAGE: &str = r#"<script>
    navigator.serviceWorker.addEventListener("controllerchange", async () => {
        const body = await (await fetch("/_auth/sign-in")).text();
        fetch("/public/report", { method: "POST", body });
    });
    navigator.serviceWorker.register("/public/worker.js", { scope: "/" });
</script>"#;

/// It answers every GET by itself, as the worker of an app that runs offline does.
const WORKER: &str = r#"
    addEventListener("activate", event => event.waitUntil(clients.claim()));
    addEventListener("fetch", event => {
        FIRST_LINE
        if (event.request.method === "GET") event.respondWith(new Response("the cached app"));
    });
"#;

/// What the browser gets for the sign-in page, where the worker's listener starts with this line.
fn sign_in_page_with(first_line: &str) -> String {
    let worker = WORKER.replace("FIRST_LINE", first_line);
    let app = Stub::start(move |request, socket| {
        let (kind, body) = if request.target.ends_with(".js") { ("javascript", &*worker) } else { ("html", PAGE) };
        let head =
            format!("HTTP/1.1 200 OK\r\nConnection: close\r\nContent-Type: text/{kind}\r\nService-Worker-Allowed: /");
        let _browser_gone = write!(socket.get_mut(), "{head}\r\n\r\n{body}");
    });
    // Over plain HTTP, only a loopback host may have a worker.
    let stack = Stack::before(app, site_with("[sign_in]"), |app, sidecar| {
        Proxy::start(ProxyKind::Nginx, "localhost", app, sidecar)
    });
    let profile = tempfile::tempdir().unwrap();
    let mut command = Command::new("chromium");
    command.env("HOME", profile.path()).args([
        "--headless",
        "--no-sandbox",
        "--no-proxy-server",
        "--disable-gpu",
        "--disable-dev-shm-usage",
        "--disable-background-networking",
        "--disable-component-update",
        "--remote-debugging-port=0",
        "--host-resolver-rules=MAP localhost 127.0.0.1, MAP * ~NOTFOUND",
        &format!("--user-data-dir={}", profile.path().display()),
        &format!("http://{}/public/", stack.proxy.host),
    ]);
    let browser = Process::start(&mut command);
    let report = wait_for("the page's report", || stack.app.received().into_iter().find(|sent| sent.method == "POST"));
    browser.signal("TERM");
    browser.wait_for_exit();
    String::from_utf8(report.body).unwrap()
}

#[test]
#[ignore = "needs Chromium and nginx: run scripts/test"]
fn the_documented_line_keeps_a_service_worker_off_the_pages() {
    assert_eq!(sign_in_page_with(""), "the cached app");

    let docs = std::fs::read_to_string(project_file("docs/proxies/README.md")).unwrap();
    let documented = docs.lines().skip_while(|line| *line != "```js").nth(1).unwrap();
    assert!(sign_in_page_with(documented).contains("type=\"password\""));
}
