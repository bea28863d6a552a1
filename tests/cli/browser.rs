//! The report in headless Chromium, driven through its DevTools protocol on a pair of pipes.

use crate::report::{ODD_NAME, two_objectives};
use crate::status::{decay, held_run};
use crate::support::Folder;
use serde_json::{Value, json};
use std::io::{BufRead, BufReader, Write};
use std::os::unix::fs::MetadataExt;
use std::process::{Child, ChildStdout, Stdio};

struct Browser {
    process: Child,
    replies: BufReader<ChildStdout>,
    session: Option<String>,
    events: Vec<Value>,
}

impl Browser {
    fn open(folder: &Folder, file: &str) -> Self {
        let is_root = folder.path(file).metadata().unwrap().uid() == 0;
        let script = format!(
            "exec chromium --headless --disable-gpu --disable-quic --no-first-run --disable-background-networking \
             --disable-component-update --disable-sync --user-data-dir=\"$PWD/profile\" --window-size=1200,900 {} \
             --remote-debugging-pipe about:blank 3<&0 4>&1 </dev/null >browser.log 2>&1",
            if is_root { "--no-sandbox" } else { "" }
        );
        let mut process = folder.program("sh").args(["-c", &script]).stdin(Stdio::piped()).spawn().unwrap();
        let replies = BufReader::new(process.stdout.take().unwrap());
        let mut browser = Self { process, replies, session: None, events: Vec::new() };
        let target = browser.call("Target.createTarget", json!({ "url": "about:blank" }));
        let attached =
            browser.call("Target.attachToTarget", json!({ "targetId": target["targetId"], "flatten": true }));
        browser.session = attached["sessionId"].as_str().map(String::from);
        for domain in ["Page", "Runtime", "Log", "Network"] {
            browser.call(&format!("{domain}.enable"), json!({}));
        }
        browser.events.clear();
        browser.call("Page.navigate", json!({ "url": format!("file://{}", folder.path(file).display()) }));
        while browser.heard("Page.loadEventFired").is_empty() {
            let event = browser.receive();
            browser.events.push(event);
        }
        browser
    }

    fn receive(&mut self) -> Value {
        let mut message = Vec::new();
        self.replies.read_until(0, &mut message).unwrap();
        message.pop().expect("chromium is on the PATH, and runs");
        serde_json::from_slice(&message).unwrap()
    }

    fn send(&mut self, method: &str, parameters: Value) -> std::io::Result<()> {
        let mut message = json!({ "id": 1, "method": method, "params": parameters });
        if let Some(session) = &self.session {
            message["sessionId"] = json!(session);
        }
        write!(self.process.stdin.as_ref().unwrap(), "{message}\0")
    }

    fn call(&mut self, method: &str, parameters: Value) -> Value {
        self.send(method, parameters).unwrap();
        loop {
            let message = self.receive();
            if message.get("id").is_some() {
                return message.get("result").unwrap_or_else(|| panic!("{method}: {message}")).clone();
            }
            self.events.push(message);
        }
    }

    fn heard(&self, method: &str) -> Vec<&Value> {
        self.events.iter().filter(|event| event["method"] == method).collect()
    }

    fn evaluate(&mut self, expression: &str) -> Value {
        let reply = self.call("Runtime.evaluate", json!({ "expression": expression, "returnByValue": true }));
        assert!(reply.get("exceptionDetails").is_none(), "{reply:#}");
        reply["result"]["value"].clone()
    }

    /// A real click on the first corner of an element.
    fn click(&mut self, selector: &str) {
        let place = self.evaluate(&format!(
            "{{ const element = document.querySelector('{selector}'); element.scrollIntoView({{ block: 'center' }});
                const corner = element.getPointAtLength(0);
                new DOMPoint(corner.x, corner.y).matrixTransform(element.getScreenCTM()).toJSON() }}"
        ));
        for kind in ["mousePressed", "mouseReleased"] {
            let event =
                json!({ "type": kind, "x": place["x"], "y": place["y"], "button": "left", "clickCount": 1 });
            self.call("Input.dispatchMouseEvent", event);
        }
    }

    fn press(&mut self, key: &str) {
        self.call("Input.dispatchKeyEvent", json!({ "type": "keyDown", "key": key }));
    }

    fn row(&mut self) -> usize {
        self.evaluate("Number(document.querySelector('#point .row').textContent)").as_u64().unwrap() as usize
    }

    /// The heights of the first simulated curve in its figure.
    fn curve(&mut self) -> Vec<f64> {
        let heights = "[...document.querySelector('.simulated').getAttribute('d').matchAll(/ (-?\\d+)/g)].map((y) => +y[1])";
        serde_json::from_value(self.evaluate(heights)).unwrap()
    }
}

impl Drop for Browser {
    fn drop(&mut self) {
        self.session = None;
        if self.send("Browser.close", json!({})).is_err() {
            let _ = self.process.kill();
        }
        let _ = self.process.wait();
    }
}

#[test]
#[ignore = "needs chromium"]
fn choosing_a_point_shows_its_values_and_curves_with_no_error_and_no_request() {
    for more_objectives in ["", "[[objectives]]\nname = 'middle'"] {
        let folder = two_objectives();
        folder.write("project.toml", folder.read("project.toml") + more_objectives).run("out", "");
        let (a, b) = (folder.column("out/pareto.csv", "a"), folder.column("out/pareto.csv", "b"));
        let mut browser = Browser::open(&folder, "out/report.html");
        let (chosen, chosen_curve) = (browser.row(), browser.curve());

        browser.click("#front-figure g > :last-child");
        let (clicked, clicked_curve) = (browser.row(), browser.curve());
        assert!(clicked != chosen && clicked_curve != chosen_curve);
        let shown = browser.evaluate("[...document.querySelectorAll('#point .number')].at(-2).textContent");
        assert!((shown.as_str().unwrap().parse::<f64>().unwrap() - b[clicked - 1]).abs() < 1e-5);

        // Both lines are drawn on one linear axis, which the first of them reveals.
        let value = |row: usize, place: usize| a[row - 1] + b[row - 1] * place as f64 / 8.0;
        let gain = (chosen_curve[29] - chosen_curve[0]) / (value(chosen, 29) - value(chosen, 0));
        for place in [0, 15, 29] {
            let expected = chosen_curve[0] + gain * (value(clicked, place) - value(chosen, 0));
            assert!(
                (clicked_curve[place] - expected).abs() < 5.0,
                "{} is not {expected}",
                clicked_curve[place]
            );
        }

        browser.press("ArrowLeft");
        assert!(browser.row() < clicked && browser.curve() != clicked_curve);
        browser.evaluate("document.getElementById('reset').click()");
        assert_eq!((browser.row(), browser.curve()), (chosen, chosen_curve));

        assert!(browser.evaluate("document.body.innerText").as_str().unwrap().contains(ODD_NAME));
        assert_eq!(browser.evaluate("document.querySelectorAll('b').length"), 0);
        browser.call(
            "Emulation.setDeviceMetricsOverride",
            json!({ "width": 360, "height": 700, "deviceScaleFactor": 1, "mobile": true }),
        );
        assert_eq!(browser.evaluate("document.documentElement.scrollWidth"), 360);

        for trouble in ["Runtime.exceptionThrown", "Runtime.consoleAPICalled", "Log.entryAdded"] {
            assert_eq!(browser.heard(trouble), Vec::<&Value>::new());
        }
        let requests = browser.heard("Network.requestWillBeSent");
        let urls: Vec<_> =
            requests.iter().filter_map(|event| event["params"]["request"]["url"].as_str()).collect();
        assert!(matches!(urls[..], [only] if only.ends_with("/report.html")), "{urls:?}");
    }
}

#[test]
#[ignore = "needs chromium"]
fn the_page_of_a_killed_run_says_so_once_it_is_overdue() {
    let folder = decay("false");
    held_run(&folder, "").kill();
    let page = folder.read("out/report.html");
    let due = page.split("data-due=\"").nth(1).unwrap().split('"').next().unwrap();
    folder.write("later.html", page.replace(due, "1000"));
    for (file, shown, hidden) in
        [("out/report.html", "still going", "killed"), ("later.html", "killed", "still going")]
    {
        let mut browser = Browser::open(&folder, file);
        let text = browser.evaluate("document.getElementById('state').innerText").to_string();
        assert!(text.contains(shown) && !text.contains(hidden) && text.contains("swarmfit resume"), "{text}");
        assert_eq!(browser.heard("Runtime.exceptionThrown"), Vec::<&Value>::new());
    }
}
