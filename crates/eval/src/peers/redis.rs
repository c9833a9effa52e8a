//! One Redis without persistence, on its best terms: all calls that are ready share one write.

use std::collections::VecDeque;
use std::io::{self, Write};
use std::process::Command;
use std::sync::{Arc, Mutex, MutexGuard};

use anyhow::Result;
use recipe_bench::{Found, Settings, Store};
use recipe_local::Port;
use serde_json::Value;
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::TcpStream;
use tokio::net::tcp::{OwnedReadHalf, OwnedWriteHalf};
use tokio::sync::{Notify, oneshot};

use super::Server;

const READ_BYTES: usize = 256 << 10;

pub struct Redis {
    _server: Server,
    port: Port,
}

impl Redis {
    pub fn start() -> Result<Self> {
        let (port, mut command) = (Port::claim()?, Command::new("redis-server"));
        let address = port.address();
        let (host, number) = address.as_str().split_once(':').expect("it is HOST:PORT");
        // The name keeps it from loading a dump that lies in this folder.
        command.args(["--bind", host, "--port", number, "--save", "", "--dbfilename", "none"]);
        let mut server = Server::spawn(&mut command)?;
        server.await_port(address.as_str())?;
        Ok(Self { _server: server, port })
    }

    pub fn address(&self) -> String {
        self.port.address().to_string()
    }

    pub fn measure(&self, settings: &Settings) -> Result<Value> {
        super::load(Pipeline::connect(self.address()), settings)
    }
}

/// A string, or `None` for a null or a status.
type Reply = io::Result<Option<Vec<u8>>>;

#[derive(Default)]
struct Queue {
    unsent: Vec<u8>,
    callers: VecDeque<oneshot::Sender<Reply>>,
    is_closed: bool,
}

#[derive(Clone, Default)]
struct Pipeline(Arc<(Mutex<Queue>, Notify)>);

impl Pipeline {
    async fn connect(address: String) -> io::Result<Self> {
        let (stream, pipeline) = (TcpStream::connect(address).await?, Self::default());
        stream.set_nodelay(true)?;
        let ((input, output), reader) = (stream.into_split(), pipeline.clone());
        tokio::spawn(pipeline.clone().write(output));
        tokio::spawn(async move {
            let _ended = reader.read(input).await;
            *reader.queue() = Queue { is_closed: true, ..Queue::default() };
        });
        Ok(pipeline)
    }

    fn queue(&self) -> MutexGuard<'_, Queue> {
        self.0.0.lock().expect("a task that panics ends the run")
    }

    async fn write(self, mut output: OwnedWriteHalf) -> io::Result<()> {
        let mut bytes = Vec::new();
        loop {
            self.0.1.notified().await;
            std::mem::swap(&mut bytes, &mut self.queue().unsent);
            output.write_all(&bytes).await?;
            bytes.clear();
        }
    }

    async fn read(&self, input: OwnedReadHalf) -> io::Result<()> {
        let (mut input, mut line) = (BufReader::with_capacity(READ_BYTES, input), String::new());
        while input.read_line(&mut line).await? > 0 {
            let reply = match line.trim_end().split_at_checked(1) {
                Some(("+", _) | ("$", "-1")) => Ok(None),
                Some(("$", length)) => {
                    let length: usize = length.parse().map_err(io::Error::other)?;
                    let mut value = vec![0; length + "\r\n".len()];
                    input.read_exact(&mut value).await?;
                    value.truncate(length);
                    Ok(Some(value))
                }
                _ => Err(io::Error::other(line.clone())),
            };
            let _gone = self.queue().callers.pop_front().map(|caller| caller.send(reply));
            line.clear();
        }
        Ok(())
    }

    async fn call(&self, words: &[&[u8]]) -> Reply {
        let (caller, reply) = oneshot::channel();
        if let Some(mut queue) = Some(self.queue()).filter(|queue| !queue.is_closed) {
            if queue.unsent.is_empty() {
                self.0.1.notify_one();
            }
            write!(queue.unsent, "*{}\r\n", words.len())?;
            for word in words {
                write!(queue.unsent, "${}\r\n", word.len())?;
                queue.unsent.extend_from_slice(word);
                queue.unsent.extend_from_slice(b"\r\n");
            }
            queue.callers.push_back(caller);
        } else {
            drop(caller);
        }
        reply.await.map_err(|_| io::Error::other("Redis hung up"))?
    }
}

impl Store for Pipeline {
    type Value = Vec<u8>;
    type Error = io::Error;

    async fn get(&self, key: &[u8]) -> io::Result<Option<Found<Vec<u8>>>> {
        Ok(self.call(&[b"GET", key]).await?.map(|value| Found { version: None, value }))
    }

    async fn put(&self, key: &[u8], value: &[u8]) -> io::Result<Option<u64>> {
        self.call(&[b"SET", key, value]).await.map(|_| None)
    }
}
