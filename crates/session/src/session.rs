//! Carries requests to the cluster and retries them until each has one outcome.

mod replies;

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use recipe_shield::{Entropy, Keys, LinkId, Links, Party, Signed};
use recipe_trust::{Address, Anchor, Credential, Refusal};
use recipe_wire::frame::Messages;

use crate::message::{Attempt, Freshness, Request};
use crate::routes::Routes;
use crate::{REQUESTS_MAX, WRITE_WINDOW};

/// How many bytes of requests may be unanswered before the session takes no more.
const HELD_BYTES_MAX: usize = 4 << 20;
/// The slowest upload that is not taken for a dead seat.
const BYTES_PER_MS_MIN: usize = 20_000;
const IDLE_TURN: Duration = Duration::from_secs(1);
/// The id of the request that opens a session.
const OPEN: RequestId = RequestId(0);

/// Who a client is, and which cluster it trusts.
#[derive(Clone)]
pub struct Identity {
    /// The cluster.
    pub anchor: Anchor,
    /// The client's keys.
    pub keys: Keys,
    /// The owner's word on those keys.
    pub credential: Signed<Credential>,
}

/// What a request's body is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// A query for the state machine.
    Read,
    /// A query that the holder of the lease may answer alone.
    LeaseRead,
    /// A query that may be answered from an old state, but none older than this session has seen.
    SequentialRead,
    /// A command for the state machine, applied at most once.
    Write,
    /// Such a command, whose answer is an encoded [`Receipt`](recipe_trust::Receipt).
    WitnessedWrite,
    /// An encoded [`Control::Status`](crate::control::Control::Status).
    Status,
    /// An encoded [`Control::Change`](crate::control::Control::Change).
    Change,
}

impl Kind {
    fn is_write(self) -> bool {
        matches!(self, Self::Write | Self::WitnessedWrite)
    }
}

/// Names a request within its session.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct RequestId(pub u64);

/// Why a request has no answer. The text is the last obstacle that was met.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Failure {
    /// It had no effect, and would fare no better again.
    #[error(transparent)]
    Refused(Refusal),
    /// It had no effect and never will.
    #[error("the cluster is unavailable, and the operation did not happen: {0}")]
    Unavailable(String),
    /// It may have taken effect, or may yet, at most once.
    #[error("the outcome is unknown, so the operation may or may not happen: {0}")]
    Unknown(String),
}

struct Pending {
    kind: Kind,
    body: Vec<u8>,
    deadline: Duration,
    /// A write's number in the session.
    sequence: u64,
    /// The session in which a write was last sent.
    session: Option<u64>,
    /// The link that owes a reply.
    sent: Option<LinkId>,
    /// Whether an attempt that got no reply may have taken effect.
    in_doubt: bool,
}

impl Pending {
    /// Gives up on the attempt that is out.
    fn lose(&mut self) {
        self.in_doubt |=
            self.sent.take().is_some() && (self.kind.is_write() || self.kind == Kind::Change);
    }
}

/// One client's dealings with the cluster. Requests that are out together have no order.
pub struct Session {
    identity: Identity,
    links: Links,
    routes: Routes,
    messages: Messages,
    pending: BTreeMap<RequestId, Pending>,
    held_bytes: usize,
    completions: VecDeque<(RequestId, Result<Vec<u8>, Failure>)>,
    last_id: u64,
    next_sequence: u64,
    /// The session's number in the client table, once it has one.
    number: Option<u64>,
    /// The furthest index that any answer came from.
    seen: u64,
    /// Nothing is sent before then, because a seat just declined.
    paused_until: Duration,
    /// Seats given up for silence since the last answer. Each makes the session more patient.
    timeouts: u32,
    obstacle: String,
}

impl Session {
    /// A session that first looks for the cluster at `seats`. It dials when it has a request.
    pub fn new(identity: Identity, seats: &[Address], entropy: Entropy) -> Self {
        Self {
            links: Links::new(identity.keys.clone(), entropy),
            identity,
            routes: Routes::new(seats),
            messages: Messages::default(),
            pending: BTreeMap::new(),
            held_bytes: 0,
            completions: VecDeque::new(),
            last_id: OPEN.0,
            next_sequence: 0,
            number: None,
            seen: 0,
            paused_until: Duration::ZERO,
            timeouts: 0,
            obstacle: "no seat answered".to_owned(),
        }
    }

    /// Refuses replicas that an authority before this one certified.
    pub fn require_authority(&mut self, serial: u64) {
        self.routes.authority = self.routes.authority.max(serial);
    }

    /// Whether [`Session::submit`] may be called. Room appears only in a turn.
    pub fn has_room(&self, kind: Kind) -> bool {
        self.pending.len() < REQUESTS_MAX - 1
            && self.held_bytes < HELD_BYTES_MAX
            && (!kind.is_write() || self.next_sequence < self.floor() + WRITE_WINDOW)
    }

    /// Takes a request, which the next turn sends. It completes by `deadline`.
    pub fn submit(&mut self, kind: Kind, body: Vec<u8>, deadline: Duration) -> RequestId {
        assert!(self.has_room(kind) && body.len() <= recipe_wire::REQUEST_BYTES_MAX);
        self.last_id += 1;
        self.held_bytes += body.len();
        let sequence = self.next_sequence;
        self.next_sequence += u64::from(kind.is_write());
        let pending =
            Pending { kind, body, deadline, sequence, session: None, sent: None, in_doubt: false };
        self.pending.insert(RequestId(self.last_id), pending);
        RequestId(self.last_id)
    }

    /// The next request that has its outcome.
    pub fn next_completion(&mut self) -> Option<(RequestId, Result<Vec<u8>, Failure>)> {
        self.completions.pop_front()
    }

    /// The unanswered writes, oldest first.
    fn writes(&self) -> impl Iterator<Item = (RequestId, &Pending)> {
        (self.pending.iter().map(|(&id, pending)| (id, pending)))
            .filter(|(id, pending)| *id != OPEN && pending.kind.is_write())
    }

    fn floor(&self) -> u64 {
        self.writes().next().map_or(self.next_sequence, |(_, oldest)| oldest.sequence)
    }

    fn complete(&mut self, id: RequestId, outcome: Result<Vec<u8>, Failure>) {
        let Some(pending) = self.pending.remove(&id).filter(|_| id != OPEN) else { return };
        self.held_bytes -= pending.body.len();
        let outcome = outcome.map_err(|failure| match failure {
            Failure::Refused(refusal) if pending.in_doubt => Failure::Unknown(refusal.to_string()),
            Failure::Unavailable(obstacle) if pending.in_doubt => Failure::Unknown(obstacle),
            failure => failure,
        });
        self.completions.push_back((id, outcome));
    }

    /// Ends the requests that `which` picks, whether or not an attempt is out.
    fn abandon(&mut self, failure: &Failure, which: impl Fn(&Pending) -> bool) {
        while let Some((&id, pending)) = self.pending.iter_mut().find(|(_, pending)| which(pending))
        {
            pending.lose();
            self.complete(id, Err(failure.clone()));
        }
    }

    /// Gives up on a seat that owes a reply and has been silent too long. Returns when one may be.
    fn watch_silence(&mut self, now: Duration) -> Duration {
        let upload = Duration::from_millis((self.held_bytes / BYTES_PER_MS_MIN) as u64);
        let patience = (self.routes.timeout + upload) * (1 + self.timeouts.min(24) / 3);
        // Frames of a long reply earn more time, but not without end: a host can drip them.
        let due = |(link, since): (LinkId, Duration)| {
            let heard = self.links.heard(link).unwrap_or(since);
            (heard.clamp(since, since + 2 * patience) + patience, link)
        };
        match self.routes.owing().map(due).min() {
            Some((due, link)) if due <= now => {
                self.timeouts += 1;
                self.routes.avoid(link, now + 8 * self.routes.timeout);
                self.drop_link(link, &"no reply in time");
                now
            }
            Some((due, _)) => due,
            None => Duration::MAX,
        }
    }

    /// Sends every request that is not out, a write only once the session is open.
    fn send(&mut self, now: Duration) {
        // Another session knows nothing of this one's writes, so one in doubt cannot move there.
        let number = self.number;
        let stranded = |write: &Pending| {
            write.in_doubt
                && write.sent.is_none()
                && write.session.is_some()
                && write.session != number
        };
        if self.pending.values().any(stranded) {
            self.abandon(&Failure::Unknown("the cluster dropped the session".to_owned()), stranded);
        }
        let first_write = self.writes().next().map(|(_, write)| write.deadline);
        if let (None, Some(deadline)) = (self.number, first_write) {
            let open = Pending {
                kind: Kind::Write,
                body: Vec::new(),
                deadline,
                sequence: 0,
                session: None,
                sent: None,
                in_doubt: false,
            };
            self.pending.entry(OPEN).or_insert(open);
        }
        let floor = self.floor();
        for (&id, pending) in self.pending.iter_mut().filter(|(_, pending)| pending.sent.is_none())
        {
            let body = &pending.body;
            let request = match (pending.kind, self.number) {
                _ if id == OPEN => Request::Open,
                (Kind::Read, _) => Request::Read(Freshness::Confirmed, body),
                (Kind::LeaseRead, _) => Request::Read(Freshness::Leased, body),
                (Kind::SequentialRead, _) => Request::Read(Freshness::After(self.seen), body),
                (Kind::Status | Kind::Change, _) => Request::Control(body),
                (kind, Some(session)) => {
                    let (sequence, is_retry) = (pending.sequence, pending.in_doubt);
                    let wants_receipt = kind == Kind::WitnessedWrite;
                    Request::Write(
                        Attempt { session, sequence, floor, is_retry, wants_receipt },
                        body,
                    )
                }
                (_, None) => continue,
            };
            let Some(link) = self.routes.choose(now, pending.kind) else { return };
            self.links.send(link, |out| request.encode(id.0, out));
            pending.sent = Some(link);
            if let Some(route) = self.routes.get(link) {
                route.owing_since.get_or_insert(now);
            }
            pending.session = self.number.filter(|_| pending.kind.is_write());
        }
    }
}

impl Party for Session {
    fn links(&mut self) -> &mut Links {
        &mut self.links
    }

    fn turn(&mut self, now: Duration) -> Duration {
        while let Some(event) = self.links.next_event(now) {
            self.on_event(now, event);
        }
        if self.pending.values().any(|pending| pending.deadline <= now) {
            self.abandon(&Failure::Unavailable(self.obstacle.clone()), |pending| {
                pending.deadline <= now
            });
        }
        let Some(deadline) = self.pending.values().map(|pending| pending.deadline).min() else {
            return now + IDLE_TURN;
        };
        let mut next = deadline.min(now + IDLE_TURN).min(self.routes.dial(now, &mut self.links));
        if now >= self.paused_until {
            self.send(now);
        } else {
            next = next.min(self.paused_until);
        }
        next.min(self.watch_silence(now))
    }
}
