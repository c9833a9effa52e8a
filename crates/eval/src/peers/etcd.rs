//! Three members of etcd, with linearizable reads, asked at their leader over gRPC.
//!
//! The few fields that are needed are declared here, so that building takes no `protoc`.

use std::io;
use std::path::Path;
use std::process::Command;

use anyhow::Result;
use bytes::{BufMut, Bytes};
use h2::client::SendRequest;
use prost::Message;
use recipe_bench::{Found, Settings, Store};
use recipe_local::Port;
use serde_json::Value;
use tempfile::TempDir;
use tokio::net::TcpStream;
use tokio::time::{sleep, timeout};

use super::{PATIENCE, POLL, Server};

const MEMBERS: usize = 3;
/// A flag and a length precede each gRPC message.
const PREFIX_BYTES: usize = 5;
const WINDOW_BYTES: u32 = 16 << 20;

pub fn measure(folder: &Path, settings: &Settings) -> Result<Value> {
    let dir = TempDir::with_prefix_in("etcd-", folder)?;
    let ports = (0..2 * MEMBERS).map(|_| Port::claim()).collect::<io::Result<Vec<_>>>()?;
    let addresses: Vec<_> = ports.iter().map(|port| port.address().to_string()).collect();
    let (clients, peers) = addresses.split_at(MEMBERS);
    let cluster: Vec<_> = (0..MEMBERS).map(|it| format!("m{it}=http://{}", peers[it])).collect();
    let spawn = |member: usize| {
        let (client, peer, cluster) = (&clients[member], &peers[member], cluster.join(","));
        // With one core for all, the default timeouts would cause elections under load.
        let flags = format!(
            "--name m{member} --initial-cluster {cluster} --logger zap --log-level error \
             --listen-client-urls http://{client} --advertise-client-urls http://{client} \
             --listen-peer-urls http://{peer} --initial-advertise-peer-urls http://{peer} \
             --heartbeat-interval 100 --election-timeout 2000"
        );
        Server::spawn(Command::new("etcd").args(flags.split_whitespace()).current_dir(&dir))
    };
    let mut servers = (0..MEMBERS).map(spawn).collect::<Result<Vec<_>>>()?;
    servers.iter_mut().zip(clients).try_for_each(|(server, at)| server.await_port(at))?;
    super::load(async { timeout(PATIENCE, Member::leader(clients)).await? }, settings)
}

#[derive(Message)]
struct Request {
    #[prost(bytes = "vec", tag = "1")]
    key: Vec<u8>,
    #[prost(bytes = "vec", tag = "2")]
    value: Vec<u8>,
}

#[derive(Message)]
struct Header {
    #[prost(uint64, tag = "2")]
    member_id: u64,
    #[prost(uint64, tag = "3")]
    revision: u64,
}

#[derive(Message)]
struct KeyValue {
    #[prost(uint64, tag = "3")]
    mod_revision: u64,
    #[prost(bytes = "bytes", tag = "5")]
    value: Bytes,
}

/// Of a range or a put.
#[derive(Message)]
struct Response {
    #[prost(message, required, tag = "1")]
    header: Header,
    #[prost(message, optional, tag = "2")]
    found: Option<KeyValue>,
}

#[derive(Message)]
struct Status {
    #[prost(message, required, tag = "1")]
    header: Header,
    #[prost(uint64, tag = "4")]
    leader: u64,
}

struct Member(SendRequest<Bytes>);

impl Member {
    async fn leader(addresses: &[String]) -> io::Result<Self> {
        loop {
            for address in addresses {
                let member = Self::connect(address).await?;
                let status: Status = member.call("Maintenance/Status", &[], &[]).await?;
                if status.leader == status.header.member_id {
                    return Ok(member);
                }
            }
            sleep(POLL).await;
        }
    }

    async fn connect(address: &str) -> io::Result<Self> {
        let stream = TcpStream::connect(address).await?;
        stream.set_nodelay(true)?;
        let mut builder = h2::client::Builder::new();
        let greeting = builder.initial_connection_window_size(WINDOW_BYTES).handshake(stream);
        let (sender, connection) = greeting.await.map_err(io::Error::other)?;
        tokio::spawn(connection);
        Ok(Self(sender))
    }

    async fn call<T: Message + Default>(
        &self,
        method: &str,
        key: &[u8],
        value: &[u8],
    ) -> io::Result<T> {
        let (request, mut body) = (Request { key: key.to_vec(), value: value.to_vec() }, vec![0]);
        body.put_u32(request.encoded_len() as u32);
        request.encode(&mut body)?;
        let reply = self.exchange(method, body).await.map_err(io::Error::other)?;
        let message = reply.get(PREFIX_BYTES..);
        Ok(T::decode(message.ok_or_else(|| io::Error::other(format!("etcd refused {method}")))?)?)
    }

    async fn exchange(&self, method: &str, body: Vec<u8>) -> Result<Vec<u8>, h2::Error> {
        let head = http::Request::post(format!("http://etcd/etcdserverpb.{method}"));
        let head = head.header("content-type", "application/grpc").header("te", "trailers");
        let head = head.body(()).expect("the head is well formed");
        let (response, mut stream) = self.0.clone().ready().await?.send_request(head, false)?;
        stream.send_data(body.into(), true)?;
        let (mut input, mut reply) = (response.await?.into_body(), Vec::new());
        while let Some(chunk) = input.data().await.transpose()? {
            input.flow_control().release_capacity(chunk.len())?;
            reply.extend_from_slice(&chunk);
        }
        Ok(reply)
    }
}

impl Store for Member {
    type Value = Bytes;
    type Error = io::Error;

    async fn get(&self, key: &[u8]) -> io::Result<Option<Found<Bytes>>> {
        let Response { found, .. } = self.call("KV/Range", key, &[]).await?;
        Ok(found.map(|found| Found { version: Some(found.mod_revision), value: found.value }))
    }

    async fn put(&self, key: &[u8], value: &[u8]) -> io::Result<Option<u64>> {
        let Response { header, .. } = self.call("KV/Put", key, value).await?;
        Ok(Some(header.revision))
    }
}
