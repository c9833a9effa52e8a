//! Replicas, and the links between them as a protocol is promised them: in order, once and
//! without gaps, or else reset. A message may take any time, so a crash needs no action of its own.

use std::hash::Hash;
use std::sync::Arc;

use recipe_protocols::{Protocol, Setup};

use crate::atlas::{Atlas, Point};
use crate::replica::{Input, REPLICAS, Replica, Seen};

/// The sender and the receiver.
pub type Way = (usize, usize);

#[derive(Clone, PartialEq, Hash)]
pub struct Cluster {
    pub replicas: [Point<Seen>; REPLICAS],
    /// By way, and oldest first. `None` tells the receiver that the link was reset.
    flying: Vec<(Way, Option<Arc<[u8]>>)>,
}

impl Cluster {
    /// The ways on which something can arrive.
    pub fn busy_ways(&self) -> impl Iterator<Item = Way> {
        self.flying.chunk_by(|one, other| one.0 == other.0).map(|queue| queue[0].0)
    }

    fn post(&mut self, way: Way, message: Option<Arc<[u8]>>) {
        let end = self.flying.partition_point(|&(other, _)| other <= way);
        self.flying.insert(end, (way, message));
    }
}

/// Moves clusters of one protocol from state to state.
pub struct Driver<P: Protocol + Hash + 'static>(Atlas<Replica<P>>);

impl<P: Protocol + Hash + 'static> Driver<P> {
    pub fn new(start: fn(Setup) -> P) -> Self {
        Self(Atlas::new(move |place| Replica::new(place, start)))
    }

    /// A cluster in which all have had `view`, and have nothing more to say.
    pub fn found(&self, view: &Input) -> Cluster {
        let replicas = std::array::from_fn(|place| self.0.boot(place));
        let mut cluster = Cluster { replicas, flying: Vec::new() };
        (0..REPLICAS).for_each(|place| self.feed(&mut cluster, place, view.clone()));
        while let Some(&(way, _)) = cluster.flying.first() {
            self.deliver(&mut cluster, way);
        }
        cluster
    }

    /// Gives a replica one input, and a turn.
    pub fn feed(&self, cluster: &mut Cluster, place: usize, input: Input) {
        let sent;
        (cluster.replicas[place], sent) = self.0.step(&cluster.replicas[place], input);
        for (to, message) in sent.iter() {
            let is_link_dead = cluster.flying.contains(&((*to, place), None));
            if !is_link_dead {
                cluster.post((place, *to), Some(message.clone()));
            }
        }
    }

    pub fn deliver(&self, cluster: &mut Cluster, (from, to): Way) {
        let oldest = cluster.flying.partition_point(|&(way, _)| way < (from, to));
        let input = match cluster.flying.remove(oldest).1 {
            Some(message) => Input::Receive(from, message),
            None => Input::Reset(from),
        };
        self.feed(cluster, to, input);
    }

    /// Ends a link with all that is on it. `first` notices at once, and `second` some time later.
    pub fn cut(&self, cluster: &mut Cluster, (first, second): Way) {
        cluster.flying.retain(|&(way, _)| way != (first, second) && way != (second, first));
        cluster.post((first, second), None);
        self.feed(cluster, first, Input::Reset(second));
    }
}
