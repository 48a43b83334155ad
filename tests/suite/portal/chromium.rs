//! Chromium, driven over WebDriver, with no way to any host but a few names for loopback.

use std::process::Command;

use base64::{Engine, engine::general_purpose::STANDARD};
use serde_json::{Value, json};
use tempfile::TempDir;

use crate::harness::*;

pub const ENTER: char = '\u{e007}';
pub const TAB: char = '\u{e004}';

pub struct Chromium {
    address: String,
    session: String,
    _driver: Process,
    _profile: TempDir,
}

impl Chromium {
    /// With JavaScript off.
    pub fn start() -> Self {
        Self::with_preferences(json!({ "profile.managed_default_content_settings.javascript": 2 }))
    }

    /// Passkeys also need HTTPS, or a name under `localhost`.
    pub fn with_scripts() -> Self {
        Self::with_preferences(json!({}))
    }

    fn with_preferences(preferences: Value) -> Self {
        let (port, profile) = (free_port(), tempfile::tempdir().unwrap());
        let mut command = Command::new("chromedriver");
        let driver = Process::start(command.arg(format!("--port={port}")).env("HOME", profile.path()));
        let address = format!("127.0.0.1:{port}");
        wait_until("chromedriver", || connect(&address).is_ok());
        let arguments = [
            "--headless",
            "--no-sandbox",
            "--no-proxy-server",
            "--disable-gpu",
            "--disable-dev-shm-usage",
            "--disable-background-networking",
            "--disable-component-update",
            "--hide-scrollbars",
            "--host-resolver-rules=MAP app.test 127.0.0.1, MAP shop.example 127.0.0.1, \
             MAP localhost 127.0.0.1, MAP *.localhost 127.0.0.1, MAP * ~NOTFOUND",
            &format!("--user-data-dir={}", profile.path().display()),
        ];
        let options = json!({ "args": arguments, "prefs": preferences });
        let wanted = json!({
            "goog:chromeOptions": options,
            "goog:loggingPrefs": { "browser": "ALL" },
            "timeouts": { "implicit": PATIENCE.as_millis() / 2 },
        });
        let mut browser = Self { address, session: "/session".into(), _driver: driver, _profile: profile };
        let started = browser.post("", json!({ "capabilities": { "alwaysMatch": wanted } }));
        browser.session = format!("/session/{}", started["sessionId"].as_str().unwrap());
        browser
    }

    pub fn request(&self, method: &str, path: &str) -> Request {
        Request::new(&self.address, method, &format!("{}{path}", self.session))
    }

    #[track_caller]
    pub fn post(&self, path: &str, body: Value) -> Value {
        let reply = self.request("POST", path).body(body.to_string()).send();
        assert_eq!(reply.status, 200, "{path} {body}: {}", reply.body);
        reply.json()["value"].take()
    }

    /// `None` while a page is being replaced.
    fn read(&self, path: &str) -> Option<String> {
        self.request("GET", path).send().json()["value"].as_str().map(String::from)
    }

    #[track_caller]
    fn element(&self, selector: &str) -> String {
        let found = self.post("/element", json!({ "using": "css selector", "value": selector }));
        format!("/element/{}", found.as_object().unwrap().values().next().unwrap().as_str().unwrap())
    }

    pub fn open(&self, url: &str) {
        self.post("/url", json!({ "url": url }));
    }

    pub fn url(&self) -> String {
        wait_for("the address", || self.read("/url"))
    }

    #[track_caller]
    pub fn wait_for(&self, text: &str) {
        wait_until(text, || self.read("/source").is_some_and(|page| page.contains(text)));
    }

    #[track_caller]
    pub fn text(&self, selector: &str) -> String {
        self.read(&format!("{}/text", self.element(selector))).unwrap()
    }

    #[track_caller]
    pub fn click(&self, selector: &str) {
        self.post(&format!("{}/click", self.element(selector)), json!({}));
    }

    #[track_caller]
    pub fn press(&self, selector: &str, keys: &str) {
        self.post(&format!("{}/value", self.element(selector)), json!({ "text": keys }));
    }

    /// Waits for the page, and checks that it breaks no policy and fits a phone. With
    /// `ADMIN_AUTH_SCREENSHOTS` set to a folder, it saves pictures in both themes and at both widths.
    #[track_caller]
    pub fn inspect(&self, name: &str, text: &str) {
        self.wait_for(text);
        let devtools = |command, with| self.post("/goog/cdp/execute", json!({ "cmd": command, "params": with }));
        for (device, width) in [("phone", 360), ("desktop", 900)] {
            let screen = json!({ "width": width, "height": 640, "deviceScaleFactor": 1, "mobile": false });
            devtools("Emulation.setDeviceMetricsOverride", screen);
            let mut page = devtools("Page.getLayoutMetrics", json!({}))["cssContentSize"].take();
            assert!(page["width"].as_f64().unwrap() <= f64::from(width), "{name} is wider than a {device}");
            let Some(folder) = std::env::var_os("ADMIN_AUTH_SCREENSHOTS") else { continue };
            page["scale"] = 1.into();
            for theme in ["dark", "light"] {
                devtools(
                    "Emulation.setEmulatedMedia",
                    json!({ "features": [{ "name": "prefers-color-scheme", "value": theme }] }),
                );
                let picture =
                    devtools("Page.captureScreenshot", json!({ "clip": page, "captureBeyondViewport": true }));
                let file = std::path::Path::new(&folder).join(format!("{name}-{device}-{theme}.png"));
                std::fs::write(file, STANDARD.decode(picture["data"].as_str().unwrap()).unwrap()).unwrap();
            }
        }
        let log = self.post("/se/log", json!({ "type": "browser" })).to_string();
        assert!(!log.contains("Content Security Policy"), "{name}: {log}");
    }
}

impl Drop for Chromium {
    fn drop(&mut self) {
        let _driver_gone = self.request("DELETE", "").try_send();
    }
}
