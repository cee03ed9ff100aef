//! Headless Chromium, through the few WebDriver commands that the tests need.

use std::process::{Child, Command, Stdio};

use base64::Engine;
use base64::engine::general_purpose::STANDARD;

use super::{Value, free_port, json, plain_client, wait_until};

/// WebDriver's code for the Tab key.
pub const TAB: &str = "\u{E004}";
/// WebDriver's code for the Enter key.
pub const ENTER: &str = "\u{E007}";

/// A browser window, and the chromedriver process that controls it.
pub struct Browser {
    driver: Child,
    /// The URL of the WebDriver session.
    session: String,
}

impl Browser {
    /// Starts the driver, and opens a window.
    pub async fn start() -> Self {
        let port = free_port();
        let driver = Command::new("chromedriver")
            .arg(format!("--port={port}"))
            .stdout(Stdio::null())
            .spawn()
            .unwrap();
        let mut browser = Self {
            driver,
            session: format!("http://127.0.0.1:{port}/session"),
        };
        wait_until("the driver listens", async || {
            std::net::TcpStream::connect(("127.0.0.1", port)).is_ok()
        })
        .await;
        // With a pipe, Chromium ends when its driver does. It resolves no names, so it calls nobody else.
        let arguments = [
            "--headless",
            "--no-sandbox",
            "--disable-dev-shm-usage",
            "--remote-debugging-pipe",
            "--hide-scrollbars",
            "--lang=en-US",
            "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
        ];
        let options =
            json!({"goog:chromeOptions": {"args": arguments}, "timeouts": {"implicit": 10_000}});
        let created = browser
            .call("", json!({"capabilities": {"alwaysMatch": options}}))
            .await;
        browser.session += &format!("/{}", created["sessionId"].as_str().unwrap());
        browser
    }

    /// Posts a command to the session, and returns its value. It must succeed.
    async fn call(&self, path: &str, body: Value) -> Value {
        let response = plain_client()
            .post(self.session.clone() + path)
            .json(&body)
            .send()
            .await
            .unwrap();
        let status = response.status();
        let mut answer = response.json::<Value>().await.unwrap();
        assert!(
            status.is_success(),
            "{path} {body}: {}",
            answer["value"]["message"]
        );
        answer["value"].take()
    }

    /// Goes to a URL.
    pub async fn open(&self, url: &str) {
        self.call("/url", json!({"url": url})).await;
    }

    /// Waits for an element, and returns its path.
    pub async fn find(&self, xpath: &str) -> String {
        let found = self
            .call("/element", json!({"using": "xpath", "value": xpath}))
            .await;
        let id = found.as_object().unwrap().values().next().unwrap();
        format!("/element/{}", id.as_str().unwrap())
    }

    /// Waits for an element, and clicks it.
    pub async fn click(&self, xpath: &str) {
        self.call(&(self.find(xpath).await + "/click"), json!({}))
            .await;
    }

    /// Waits for an element, and types into it.
    pub async fn type_into(&self, xpath: &str, keys: &str) {
        self.call(&(self.find(xpath).await + "/value"), json!({"text": keys}))
            .await;
    }

    /// Runs a command of the Chrome DevTools Protocol.
    async fn devtools(&self, command: &str, parameters: Value) -> Value {
        self.call(
            "/goog/cdp/execute",
            json!({"cmd": command, "params": parameters}),
        )
        .await
    }

    /// Fails unless the page fits the width of a phone and of a desktop.
    /// Screenshots go to `XCA_SCREENSHOTS`, if that is set.
    pub async fn check_layout(&self, name: &str) {
        for width in [360, 1100] {
            let screen =
                json!({"width": width, "height": 640, "deviceScaleFactor": 1, "mobile": false});
            self.devtools("Emulation.setDeviceMetricsOverride", screen)
                .await;
            let script =
                json!({"script": "return document.documentElement.scrollWidth", "args": []});
            let needed = self.call("/execute/sync", script).await;
            if let Ok(directory) = std::env::var("XCA_SCREENSHOTS") {
                let picture = self
                    .devtools(
                        "Page.captureScreenshot",
                        json!({"captureBeyondViewport": true}),
                    )
                    .await;
                let png = STANDARD.decode(picture["data"].as_str().unwrap()).unwrap();
                std::fs::write(format!("{directory}/{name}-{width}.png"), png).unwrap();
            }
            assert_eq!(needed, width, "{name} is too wide");
        }
    }

    /// Closes the browser.
    pub async fn quit(self) {
        plain_client().delete(&self.session).send().await.unwrap();
    }
}

impl Drop for Browser {
    fn drop(&mut self) {
        let _ = self.driver.kill().and_then(|()| self.driver.wait());
    }
}
