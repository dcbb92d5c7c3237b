//! `consume --exec`: a command for each line.

use std::io;
use std::pin::pin;
use std::process::{ExitStatus, Stdio};
use std::time::Duration;

use tokio::io::AsyncWriteExt;
use tokio::process::{Child, Command};
use tokio::sync::watch;
use tokio::task::JoinSet;
use tokio::time::timeout;
use waitline::lab::LabError;
use waitline::queue::RecvTimeoutError;
use waitline::queue::nats::{Bytes, Consumer, Delivery};

use super::signal::StopRequests;
use super::status::Status;
use crate::Result;

/// Long enough to learn whether the output is closed.
const GLANCE: Duration = Duration::from_millis(2);

pub(super) struct Jobs<'a> {
    pub(super) command: &'a str,
    pub(super) at_once: u64,
    /// How many are to succeed.
    pub(super) count: u64,
    pub(super) idle: Duration,
    pub(super) status: &'a Status,
}

enum End {
    Done,
    Failed(String),
    Released,
}

impl Jobs<'_> {
    pub(super) async fn run(
        mut self,
        mut stop: StopRequests,
        consumer: &mut Consumer<Bytes>,
    ) -> Result<()> {
        let (mut running, kill) = (JoinSet::new(), watch::Sender::new(false));
        let (mut is_stopping, mut outcome) = (false, Ok(()));
        let mut output_closed = pin!(output_closed());
        while !running.is_empty() || !is_stopping && self.count > 0 {
            let has_room = !is_stopping && (running.len() as u64) < self.at_once.min(self.count);
            let idle = if running.is_empty() {
                self.idle
            } else {
                Duration::MAX
            };
            tokio::select! {
                biased;
                () = stop.next() => {
                    if std::mem::replace(&mut is_stopping, true) {
                        kill.send_replace(true);
                        outcome = Err(LabError::Failed("ended the running commands".to_owned()));
                    } else if !running.is_empty() {
                        let note = "waiting for the running commands; another signal ends them";
                        self.status.say("note", &note);
                    }
                }
                () = &mut output_closed, if !is_stopping => is_stopping = true,
                Some(end) = running.join_next() => match end {
                    Ok(End::Done) => self.count -= 1,
                    Ok(End::Failed(message)) => self.status.say("warning", &message),
                    Ok(End::Released) | Err(_) => {}
                },
                line = consumer.recv_timeout(idle), if has_room => {
                    let failure = match line {
                        Ok(line) => match self.start(&line) {
                            Ok(child) => {
                                running.spawn(attend(child, line, kill.subscribe()));
                                continue;
                            }
                            Err(error) => {
                                line.release();
                                Some(format!("cannot start the shell: {error}"))
                            }
                        },
                        Err(RecvTimeoutError::Timeout) => None,
                        Err(_) => Some("the connection is closed".to_owned()),
                    };
                    is_stopping = true;
                    outcome = failure.map(LabError::Failed).map_or(Ok(()), Err);
                }
            }
        }
        outcome
    }

    fn start(&self, line: &Delivery<Bytes>) -> io::Result<Child> {
        let mut shell = shell(self.command);
        // A group of its own keeps Ctrl-C from reaching it.
        #[cfg(unix)]
        shell.process_group(0);
        (shell.env("WAITLINE_ID", line.id().to_string()))
            .env("WAITLINE_ATTEMPT", line.attempt().to_string())
            .stdin(Stdio::piped())
            .spawn()
    }
}

/// Ends when the reader of a pipe has gone, such as `head`. Every command that writes would fail.
async fn output_closed() {
    #[cfg(unix)]
    {
        use std::os::fd::AsFd;
        use tokio::io::Interest;
        use tokio::net::unix::pipe::Sender;

        // Unchecked, since the checks would make the commands' output non-blocking. A file fails.
        let output = io::stdout().as_fd().try_clone_to_owned();
        if let Ok(output) = output.and_then(Sender::from_owned_fd_unchecked)
            && output.ready(Interest::ERROR).await.is_ok()
        {
            return;
        }
    }
    std::future::pending().await
}

fn shell(command: &str) -> Command {
    let (program, flag) = if cfg!(windows) {
        ("cmd", "/C")
    } else {
        ("/bin/sh", "-c")
    };
    let mut shell = Command::new(program);
    shell.args([flag, command]);
    shell
}

async fn attend(mut child: Child, line: Delivery<Bytes>, mut kill: watch::Receiver<bool>) -> End {
    let (input, bytes) = (child.stdin.take(), [&line[..], b"\n"].concat());
    // A command need not read its input, so that is not waited for, and may fail.
    let feeding = tokio::spawn(async move { input?.write_all(&bytes).await.ok() });
    let exit = tokio::select! {
        exit = line.lease().extend_while(child.wait()) => Some(exit),
        _ = kill.wait_for(|&kill| kill) => None,
    };
    feeding.abort();
    let reason = match exit {
        Some(Ok(status)) if status.success() => {
            line.ack();
            return End::Done;
        }
        // It had nowhere to write to, which is no fault of the line's.
        Some(Ok(_)) if timeout(GLANCE, output_closed()).await.is_ok() => {
            line.release();
            return End::Released;
        }
        Some(Ok(status)) => describe(status),
        Some(Err(error)) => format!("cannot wait for the command: {error}"),
        None => {
            end_group(&mut child).await;
            line.release();
            return End::Released;
        }
    };
    let message = format!(
        "attempt {} at {} failed: {reason}",
        line.attempt(),
        line.id()
    );
    line.fail(reason);
    End::Failed(message)
}

fn describe(status: ExitStatus) -> String {
    match status.code() {
        Some(code) => format!("exit status {code}"),
        None => format!("ended by {status}"),
    }
}

/// Kills a command, and on Unix whatever it has started. Until it is waited for, its id is its own.
async fn end_group(child: &mut Child) {
    if let Some(group) = child.id().filter(|_| cfg!(unix)) {
        _ = shell(&format!("kill -s KILL -- -{group}")).status().await;
    }
    _ = child.kill().await;
}
