//! One seat: a replica of each shard that it holds.

mod post;

use std::path::PathBuf;

use clap::Args;
use recipe_config::NodeFile;
use recipe_metrics::{Board, Slot};
use recipe_replica::NodeConfig;
use recipe_trust::Address;

use crate::arguments;
use crate::crew::Crew;
use crate::exit::{Failure, Outcome};
use crate::process::Interrupt;
use crate::server::ServerFlags;
use crate::tee::TeeFlags;
use post::{Arena, Post};

/// Run one seat, with a thread for each of its shards; on SIGTERM a leader hands over first
#[derive(Args)]
#[command(after_help = "\
Example:
  recipe node --config n1.toml --listen 0.0.0.0:7401 --metrics 0.0.0.0:9401")]
pub struct Node {
    /// The seat's file, from "recipe init" or "recipe member add"
    #[arg(long, value_name = "FILE")]
    config: PathBuf,
    /// Keep the journal in this folder, rather than where the seat's file says
    #[arg(long, value_name = "DIR")]
    data: Option<PathBuf>,
    /// Keep sealed values in this file, and those of further shards in FILE.SHARD; each is emptied
    /// first [default: anonymous memory]
    #[arg(long, value_name = "FILE")]
    host_memory: Option<PathBuf>,
    /// Dial the second address in place of the first, as behind NAT; repeat for each
    #[arg(long, value_name = "ADDRESS=ADDRESS")]
    #[arg(value_parser = arguments::pair::<Address, Address>)]
    via: Vec<(Address, Address)>,
    /// Serve /metrics, /livez and /readyz here, to anyone who asks [default: as the file says,
    /// else nowhere]
    #[arg(long, value_name = "HOST:PORT")]
    metrics: Option<Address>,
    #[command(flatten)]
    server: ServerFlags,
    #[command(flatten)]
    tee: TeeFlags,
}

impl Node {
    pub fn run(self) -> Outcome {
        self.server.log.start();
        let interrupt = Interrupt::catch();
        let file = NodeFile::read(&self.config)?;
        let shards: Vec<_> = file.shards.keys().copied().collect();
        let arenas = (self.host_memory.as_deref())
            .map_or_else(Vec::new, |path| recipe_local::host_memory_files(path, &shards));
        let (mut arenas, mut posts) = (arenas.into_iter(), Vec::new());
        let mut board = Board::default();
        for shard in shards {
            posts.push((shard, self.post(&file, shard, arenas.next(), board.slot(shard))?));
        }
        show(board, self.metrics.as_ref().or(file.metrics.as_ref()))?;
        let attester = self.tee.attester()?;
        Crew::run(posts, |crew, post| post.hold(crew, &attester, &interrupt))
    }

    fn post(
        &self,
        file: &NodeFile,
        shard: usize,
        arena: Option<PathBuf>,
        slot: Slot,
    ) -> Outcome<Post> {
        let detour =
            |(from, to): &(Address, Address)| Ok((from.of_shard(shard)?, to.of_shard(shard)?));
        let beside = |data: &PathBuf| self.config.with_file_name("").join(data);
        let data = self.data.clone().or(file.data.as_ref().map(beside));
        Ok(Post {
            data: data
                .map(|data| if shard == 0 { data } else { data.join(format!("shard-{shard}")) }),
            door: self.server.bind(&file.listen, shard)?,
            arena: Arena::claim(arena)?,
            slot,
            detours: self.via.iter().map(detour).collect::<Outcome<_>>()?,
            config: NodeConfig {
                anchor: file.anchor.of_shard(shard),
                seat: file.seat.clone(),
                token: file.token.clone(),
                contacts: file.contacts(shard),
            },
        })
    }
}

fn show(board: Board, address: Option<&Address>) -> Outcome {
    let Some(address) = address else { return Ok(()) };
    (board.serve(recipe_net::listen(address.as_str())?))
        .map_err(|error| Failure::usage(format!("cannot serve metrics: {error}")))?;
    tracing::info!(%address, "serving metrics");
    Ok(())
}
