//! A `nats-server` on a free loopback port, which ends with its handle.

#![allow(dead_code, reason = "tests and benchmarks each use a part of it")]

use std::fs::{self, File};
use std::path::PathBuf;
use std::process::{Child, Command};
use std::time::{Duration, Instant};

use tempfile::TempDir;

/// Far longer than anything should take, even on a loaded machine.
pub(crate) const PATIENCE: Duration = Duration::from_secs(40);

#[track_caller]
pub(crate) fn wait_until(what: &str, mut condition: impl FnMut() -> bool) {
    let began = Instant::now();
    while !condition() {
        assert!(began.elapsed() < PATIENCE, "timed out waiting until {what}");
        std::thread::sleep(Duration::from_millis(5));
    }
}

/// A child process that is killed when this is dropped, by a failing test too.
pub(crate) struct Owned(pub(crate) Child);

impl Owned {
    pub(crate) fn kill(&mut self) {
        _ = self.0.kill();
        _ = self.0.wait();
    }

    pub(crate) fn signal(&mut self, name: &str) {
        // Until it has been waited for, its id cannot pass to another process.
        assert!(self.0.try_wait().unwrap().is_none(), "it has exited");
        let mut kill = Command::new("kill");
        let status = kill.args(["-s", name, &self.0.id().to_string()]).status();
        let status = status.expect("the `kill` command is needed; Debian has it in procps");
        assert!(status.success());
    }
}

impl Drop for Owned {
    fn drop(&mut self) {
        self.kill();
    }
}

fn program() -> PathBuf {
    let path = std::env::var_os("PATH").unwrap_or_default();
    let folders =
        std::env::split_paths(&path).chain(["/usr/sbin", "/usr/local/sbin"].map(Into::into));
    let name = format!("nats-server{}", std::env::consts::EXE_SUFFIX);
    let mut places = folders.map(|folder| folder.join(&name));
    places.find(|place| place.is_file()).expect(
        "nats-server is not on the PATH or in /usr/sbin. Install it with `sudo apt-get install \
         nats-server` or `brew install nats-server`, or run scripts/test",
    )
}

pub(crate) struct NatsServer {
    pub(crate) process: Owned,
    pub(crate) port: u16,
    folder: TempDir,
}

impl NatsServer {
    pub(crate) fn start() -> Self {
        Self::with_config("")
    }

    /// `config` is in the server's own syntax. `FOLDER` in it stands for a scratch folder.
    pub(crate) fn with_config(config: &str) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let config = config.replace("FOLDER", folder.path().to_str().unwrap());
        fs::write(
            folder.path().join("config"),
            format!("debug: false\n{config}\n"),
        )
        .unwrap();
        // The server takes -1 for a free port of its own choice.
        let process = Self::spawn(&folder, "-1");
        let mut server = Self {
            process,
            port: 0,
            folder,
        };
        assert!(server.becomes_ready(), "{}", server.log());
        server.port = server.port_for("client");
        server
    }

    /// Three servers, each with a route to the others.
    pub(crate) fn cluster() -> Vec<Self> {
        Self::cluster_with("")
    }

    pub(crate) fn cluster_with(config: &str) -> Vec<Self> {
        let mut nodes: Vec<Self> = Vec::new();
        for _ in 0..3 {
            let route = |node: &Self| format!("\"nats://127.0.0.1:{}\"", node.port_for("route"));
            let routes = nodes.iter().map(route).collect::<Vec<_>>().join(", ");
            nodes.push(Self::with_config(&format!(
                "cluster {{ name: test, host: \"127.0.0.1\", port: -1, routes: [{routes}] }}\n{config}"
            )));
        }
        let is_joined = |node: &Self| node.log().matches("Route connection created").count() >= 2;
        wait_until("the cluster forms", || nodes.iter().all(is_joined));
        nodes
    }

    fn spawn(folder: &TempDir, port: &str) -> Owned {
        let log = File::create(folder.path().join("log")).unwrap();
        let mut command = Command::new(program());
        command.args(["-a", "127.0.0.1", "-p", port, "-c"]);
        command.arg(folder.path().join("config")).stderr(log);
        Owned(command.spawn().unwrap())
    }

    pub(crate) fn log(&self) -> String {
        fs::read_to_string(self.folder.path().join("log")).unwrap()
    }

    fn becomes_ready(&mut self) -> bool {
        let mut is_ready = false;
        wait_until("the server starts", || {
            is_ready = self.log().contains("Server is ready");
            is_ready || self.process.0.try_wait().unwrap().is_some()
        });
        is_ready
    }

    pub(crate) fn port_for(&self, kind: &str) -> u16 {
        let line = format!("Listening for {kind} connections on 127.0.0.1:");
        let port = || {
            self.log()
                .split_once(&line)?
                .1
                .split_once('\n')?
                .0
                .trim()
                .parse()
                .ok()
        };
        wait_until("the server listens", || port().is_some());
        port().unwrap()
    }

    pub(crate) fn url(&self) -> String {
        format!("nats://127.0.0.1:{}", self.port)
    }

    /// Makes it take a new configuration, with its clients connected.
    pub(crate) fn reload(&mut self, config: &str) {
        let reloads = |server: &Self| {
            server
                .log()
                .matches("Reloaded server configuration")
                .count()
        };
        let before = reloads(self);
        self.configure(config);
        self.process.signal("HUP");
        wait_until("the server reloads", || reloads(self) > before);
    }

    pub(crate) fn configure(&self, config: &str) {
        let config = format!("debug: false\n{config}\n");
        fs::write(self.folder.path().join("config"), config).unwrap();
    }

    /// Starts it again on the same port, after it was killed.
    pub(crate) fn restart(&mut self) {
        // An outgoing connection may have been given the port for a while.
        wait_until("the port is free again", || {
            self.process = Self::spawn(&self.folder, &self.port.to_string());
            self.becomes_ready()
        });
    }
}

/// A loopback port that refuses connections for as long as the socket is kept, and its URL.
pub(crate) fn closed_port() -> (tokio::net::TcpSocket, String) {
    let socket = tokio::net::TcpSocket::new_v4().unwrap();
    socket.bind(([127, 0, 0, 1], 0).into()).unwrap();
    let url = format!("nats://{}", socket.local_addr().unwrap());
    (socket, url)
}
