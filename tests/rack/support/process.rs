//! This module runs `modrack run` as a child process, in a temporary folder of its own.

use std::fs::File;
use std::io::{Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::path::PathBuf;
use std::process::{Child, Command, ExitStatus, Output, Stdio};

use rustix::process::{Pid, Signal, kill_process};
use tempfile::TempDir;

use super::{Client, free_address, until};

/// Returns a command that runs the binary under test.
pub fn modrack() -> Command {
    Command::new(env!("CARGO_BIN_EXE_modrack"))
}

/// Sends one HTTP request, and returns the status and the body of the reply, or `None` if there is
/// no reply. Each line of `headers` must end with `\r\n`.
pub fn http(
    address: SocketAddr,
    request: &str,
    headers: &str,
    body: &str,
) -> Option<(u16, String)> {
    let mut stream = TcpStream::connect(address).ok()?;
    let length = body.len();
    write!(stream, "{request} HTTP/1.0\r\nContent-Length: {length}\r\n{headers}\r\n{body}").ok()?;
    let mut reply = String::new();
    stream.read_to_string(&mut reply).ok()?;
    let status = reply.get(9..12)?.parse().ok()?;
    let (_head, body) = reply.split_once("\r\n\r\n")?;
    Some((status, body.to_owned()))
}

/// A rack in a child process. Its folder has the configuration `rack.toml`, the state folder
/// `state`, and the file `log`. Dropping this kills the process, and prints the log if the test is
/// failing.
pub struct Process {
    pub folder: TempDir,
    /// The address of the rack's HTTP server.
    pub admin: SocketAddr,
    /// The address that replaces the word `SCADA` in the configuration.
    pub scada: SocketAddr,
    child: Option<Child>,
}

impl Process {
    /// Writes the configuration, but does not start the rack.
    pub fn new(modules: &str) -> Self {
        let process = Self {
            folder: TempDir::new().unwrap(),
            admin: free_address(),
            scada: free_address(),
            child: None,
        };
        process.configure(modules);
        process
    }

    /// Writes the configuration, starts the rack and waits until it is ready.
    pub fn run(modules: &str) -> Self {
        let mut process = Self::new(modules);
        process.start();
        process
    }

    /// Like [`Process::run`], for a rack that reads its files again only when it is asked to.
    pub fn run_unwatched(modules: &str) -> Self {
        Self::run(&format!("watch = false\n{modules}"))
    }

    /// Returns the path of a file in the rack's folder.
    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    /// Writes `rack.toml`. `modules` follows the `[rack]` table, so it may start with more keys of
    /// that table.
    pub fn configure(&self, modules: &str) {
        let modules = modules.replace("SCADA", &self.scada.to_string());
        let text = format!("[rack]\nlisten = \"{}\"\n{modules}", self.admin);
        std::fs::write(self.path("rack.toml"), text).unwrap();
    }

    /// Like [`Process::configure`], with the file watcher turned off.
    pub fn configure_unwatched(&self, modules: &str) {
        self.configure(&format!("watch = false\n{modules}"));
    }

    /// Builds the `modrack run` command for this rack, so that a test can add flags to it.
    pub fn command(&self) -> Command {
        let mut command = modrack();
        command
            .arg("run")
            .arg("--config")
            .arg(self.path("rack.toml"))
            .arg("--state-dir")
            .arg(self.path("state"));
        command
    }

    /// Runs `modrack check` on `rack.toml`.
    pub fn check(&self) -> Output {
        modrack().arg("check").arg(self.path("rack.toml")).output().unwrap()
    }

    /// Starts the rack, without waiting until it is ready.
    pub fn spawn(&mut self) {
        self.spawn_as(self.command());
    }

    /// Starts the rack with this command, without waiting until it is ready.
    pub fn spawn_as(&mut self, mut command: Command) {
        let log = File::options().create(true).append(true).open(self.path("log")).unwrap();
        self.child = Some(command.stdin(Stdio::null()).stderr(log).spawn().unwrap());
    }

    /// Starts the rack, and waits until it is ready.
    pub fn start(&mut self) {
        self.start_as(self.command());
    }

    /// Starts the rack with this command, and waits until it is ready.
    pub fn start_as(&mut self, command: Command) {
        self.spawn_as(command);
        until("the rack is ready", || {
            let exit_status = self.child.as_mut().unwrap().try_wait().unwrap();
            assert_eq!(exit_status, None, "the rack has exited");
            self.get("/readyz").is_some_and(|(status, _)| status == 200)
        });
    }

    pub fn pid(&self) -> Pid {
        Pid::from_child(self.child.as_ref().unwrap())
    }

    /// Lists one of the process's folders under `/proc`, such as `fd` or `task`.
    pub fn entries(&self, folder: &str) -> Vec<std::fs::DirEntry> {
        std::fs::read_dir(format!("/proc/{}/{folder}", self.pid())).unwrap().flatten().collect()
    }

    pub fn signal(&self, signal: Signal) {
        kill_process(self.pid(), signal).unwrap();
    }

    /// Sends `signal`, and waits for the process to exit.
    pub fn stop(&mut self, signal: Signal) -> ExitStatus {
        self.signal(signal);
        self.child.take().unwrap().wait().unwrap()
    }

    /// Stops the rack with SIGTERM, asserts that it exits cleanly, and starts it again.
    pub fn restart(&mut self) {
        assert!(self.stop(Signal::TERM).success());
        self.start();
    }

    /// Connects to the slave port at `SCADA`.
    pub fn client(&self) -> Client {
        Client::connect(self.scada)
    }

    /// Sends a GET request without the token.
    pub fn get(&self, path: &str) -> Option<(u16, String)> {
        http(self.admin, &format!("GET {path}"), "Host: localhost\r\n", "")
    }

    /// Returns the value of the series `modrack_{series}`. The labels must be written exactly as
    /// `/metrics` writes them.
    pub fn metric(&self, series: &str) -> Option<f64> {
        let prefix = format!("modrack_{series} ");
        let (_, metrics) = self.get("/metrics")?;
        metrics.lines().find_map(|line| line.strip_prefix(&prefix)?.parse().ok())
    }

    #[track_caller]
    pub fn until_metric(&self, series: &str, value: impl Into<f64>) {
        let value = value.into();
        until(&format!("{series} is {value}"), || self.metric(series) == Some(value));
    }

    pub fn log(&self) -> String {
        std::fs::read_to_string(self.path("log")).unwrap_or_default()
    }

    #[track_caller]
    pub fn until_logged(&self, text: &str) {
        until(&format!("the log says {text:?}"), || self.log().contains(text));
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        if self.child.is_some() {
            self.stop(Signal::KILL);
        }
        if std::thread::panicking() {
            eprintln!("--- the rack's log ---\n{}", self.log());
        }
    }
}
