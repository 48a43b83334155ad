//! A child process that is read as it runs, and killed when the test ends.

use std::{
    io::{BufRead, BufReader, Read},
    process::{Child, Command, ExitStatus, Stdio},
    sync::{Arc, Mutex},
    thread::JoinHandle,
};

use super::{Request, wait_for, wait_until};

pub struct Process {
    child: Mutex<Child>,
    pub id: u32,
    output: Arc<Mutex<String>>,
    readers: Mutex<Vec<JoinHandle<()>>>,
}

impl Process {
    #[track_caller]
    pub fn start(command: &mut Command) -> Self {
        let started = command.stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn();
        let mut child = started.unwrap_or_else(|error| panic!("cannot start {command:?}: {error}; run scripts/test"));
        let output = Arc::new(Mutex::new(String::new()));
        let pipes: [Box<dyn Read + Send>; 2] =
            [Box::new(child.stdout.take().unwrap()), Box::new(child.stderr.take().unwrap())];
        let readers = pipes.map(|pipe| {
            let output = output.clone();
            std::thread::spawn(move || {
                for line in BufReader::new(pipe).split(b'\n').map_while(Result::ok) {
                    *output.lock().unwrap() += &format!("{}\n", String::from_utf8_lossy(&line));
                }
            })
        });
        Self { id: child.id(), child: Mutex::new(child), output, readers: Mutex::new(readers.into()) }
    }

    /// Standard output and standard error so far.
    pub fn log(&self) -> String {
        self.output.lock().unwrap().clone()
    }

    /// The first line that has this text.
    #[track_caller]
    pub fn wait_for_log(&self, text: &str) -> String {
        wait_for(&format!("{text:?} in the log"), || {
            let ended = self.exit_status();
            let line = self.log().lines().find(|line| line.contains(text)).map(String::from);
            assert!(line.is_some() || ended.is_none(), "it ended ({ended:?}) without logging {text:?}");
            line
        })
    }

    /// `HUP`, `TERM`, `KILL`, …
    pub fn signal(&self, name: &str) {
        assert!(self.try_signal(name), "cannot send SIG{name}");
    }

    pub fn try_signal(&self, name: &str) -> bool {
        let kill = format!("kill -{name} {}", self.id);
        self.exit_status().is_none() && Command::new("sh").args(["-c", &kill]).status().unwrap().success()
    }

    #[track_caller]
    pub fn wait_for_exit(&self) -> ExitStatus {
        wait_for("the process to end", || self.exit_status())
    }

    /// Once it has ended, the log is whole.
    pub fn exit_status(&self) -> Option<ExitStatus> {
        let status = self.child.lock().unwrap().try_wait().unwrap()?;
        self.readers.lock().unwrap().drain(..).for_each(|reader| reader.join().unwrap());
        Some(status)
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let child = self.child.get_mut().unwrap();
        let _already_gone = child.kill().and_then(|()| child.wait());
        if std::thread::panicking() {
            eprintln!("--- output of process {} ---\n{}", self.id, self.log());
        }
    }
}

/// Starts a program, and waits until it answers on this address.
pub fn start_server(command: &mut Command, address: &str) -> Process {
    let process = Process::start(command);
    wait_until("the server to answer", || {
        assert_eq!(process.exit_status(), None);
        Request::new(address, "GET", "/").try_send().is_ok()
    });
    process
}
