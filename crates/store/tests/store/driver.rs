//! Plays the client and the replica.

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use recipe_shield::{Entropy, Protection};
use recipe_store::{Damaged, HostMemory, Progress, SharedMemory, StateMachine, Store};
use recipe_wire::kv::{
    Check, Command, Condition, Deadline, Item, Outcome, Query, Requirement, Run, Step, Watch, Write,
};

pub const PROTECTIONS: [Protection; 2] = [Protection::Confidential, Protection::IntegrityOnly];

pub fn store_on<H: HostMemory>(memory: H, protection: Protection) -> Store<H> {
    Store::new(memory, &mut Entropy::from_seed(0), protection, u64::MAX)
}

pub fn store_of(seed: u64, capacity_bytes: u64) -> Store<SharedMemory> {
    let mut entropy = Entropy::from_seed(seed);
    Store::new(SharedMemory::new(), &mut entropy, Protection::Confidential, capacity_bytes)
}

pub fn store(seed: u64) -> Store<SharedMemory> {
    store_of(seed, u64::MAX)
}

pub fn encode<'a, T: Item<'a>>(items: impl IntoIterator<Item = T>) -> Vec<u8> {
    let mut bytes = Vec::new();
    items.into_iter().for_each(|item| item.encode(&mut bytes));
    bytes
}

pub fn outcomes(reply: &[u8]) -> Vec<Outcome<'_>> {
    Run::parse(reply).unwrap().collect()
}

pub fn put<'a>(key: &'a [u8], value: &'a [u8]) -> Command<'a> {
    Command::Put { key, value, condition: Condition::Always }
}

pub fn put_until<'a>(key: &'a [u8], value: &'a [u8], unix_ms: u64) -> Command<'a> {
    let deadline = Some(Deadline(unix_ms));
    Command::Set { key, value, deadline, requirement: Requirement::Any, returns_old: false }
}

pub fn transaction(watches: &[Watch], steps: &[Step]) -> Vec<u8> {
    let (watches, steps) = (encode(watches.to_vec()), encode(steps.to_vec()));
    let (watches, steps) = (Run::parse(&watches).unwrap(), Run::parse(&steps).unwrap());
    encode([Command::Transaction { watches, steps }])
}

pub fn delete(key: &[u8]) -> Command<'_> {
    Command::Delete { key, condition: Condition::Always }
}

pub fn atomic(checks: &[Check], writes: &[Write]) -> Vec<u8> {
    let (checks, writes) = (encode(checks.to_vec()), encode(writes.to_vec()));
    let (checks, writes) = (Run::parse(&checks).unwrap(), Run::parse(&writes).unwrap());
    encode([Command::Atomic { checks, writes }])
}

pub trait Drive: StateMachine {
    fn applied(&mut self, body: &[u8]) -> Result<Vec<u8>, Damaged> {
        let mut reply = Vec::new();
        self.apply(body, b"", &mut reply).inspect_err(|_| assert!(reply.is_empty()))?;
        Ok(reply)
    }

    fn asked(&mut self, query: Query) -> Result<Vec<u8>, Damaged> {
        let mut reply = Vec::new();
        self.query(&encode([query]), b"", &mut reply).inspect_err(|_| assert!(reply.is_empty()))?;
        Ok(reply)
    }

    fn run(&mut self, command: Command) -> Vec<u8> {
        self.applied(&encode([command])).unwrap()
    }

    fn value(&mut self, key: &[u8]) -> Result<Option<Vec<u8>>, Damaged> {
        match outcomes(&self.asked(Query::Get { key })?)[..] {
            [Outcome::Value { value, .. }] => Ok(Some(value.to_vec())),
            [Outcome::Absent] => Ok(None),
            ref other => panic!("a get gave {other:?}"),
        }
    }

    /// Has the only seat report its clock.
    fn pass_time(&mut self, unix_ms: u64) {
        self.clock_reported(0, 1, unix_ms).unwrap();
    }

    fn chunk_for(&mut self, cursor: &[u8], budget_bytes: usize) -> (Vec<u8>, Progress) {
        let mut chunk = Vec::new();
        let progress = self.export(cursor, budget_bytes, &mut chunk).unwrap();
        (chunk, progress)
    }

    fn pull(&mut self, donor: &mut impl Drive, budget_bytes: usize) -> Progress {
        let (chunk, progress) = donor.chunk_for(&self.cursor(), budget_bytes);
        self.import(&chunk).unwrap();
        progress
    }

    /// Runs a transfer to its end, and returns the bytes that it took.
    fn catch_up(&mut self, donor: &mut impl Drive) -> usize {
        let mut sent_bytes = 0;
        loop {
            let (chunk, progress) = donor.chunk_for(&self.cursor(), 4096);
            self.import(&chunk).unwrap();
            sent_bytes += chunk.len();
            if progress == Progress::Complete {
                self.assert_equals(donor);
                return sent_bytes;
            }
        }
    }

    /// A full export holds the revision, the usage and every entry in list order.
    fn assert_equals(&mut self, other: &mut impl Drive) {
        let empty = store(0).cursor();
        assert!(self.chunk_for(&empty, usize::MAX) == other.chunk_for(&empty, usize::MAX));
        let scan = Query::Scan { prefix: b"", after: None, limit: u32::MAX };
        assert!(self.asked(scan).unwrap() == other.asked(scan).unwrap());
    }
}

impl<M: StateMachine> Drive for M {}

/// Seeded operations on few enough keys that they meet often.
pub struct Workload(pub ChaCha8Rng);

impl Workload {
    pub fn new(seed: u64) -> Self {
        Self(ChaCha8Rng::seed_from_u64(seed))
    }

    pub fn key(&mut self) -> Vec<u8> {
        let length = self.0.random_range(0..4);
        let stem: Vec<u8> =
            (0..length).map(|_| [0, b'a', b'b', 0xff][self.0.random_range(0..4)]).collect();
        stem.repeat(if self.0.random_bool(0.1) { 11 } else { 1 })
    }

    fn value(&mut self) -> Vec<u8> {
        match self.0.random_range(0..8) {
            0 => Vec::new(),
            1 | 2 => self.0.random::<i64>().to_string().into_bytes(),
            _ => (0..self.0.random_range(1..200)).map(|_| self.0.random()).collect(),
        }
    }

    fn deadline(&mut self) -> Deadline {
        if self.0.random_bool(0.3) {
            Deadline::NEVER
        } else {
            Deadline(self.0.random_range(0..1200))
        }
    }

    fn edit<'a>(&mut self, key: &'a [u8], value: &'a [u8]) -> Command<'a> {
        use Requirement::{Absent, Any, Equals, Present};
        let requirement = [Any, Any, Absent, Present, Equals(b"")][self.0.random_range(0..5)];
        let (deadline, returns_old) = (self.deadline(), self.0.random());
        match self.0.random_range(0..200) {
            0 => Command::Flush,
            1..30 => Command::Remove { key, requirement, returns_old },
            30..60 => Command::Append { key, suffix: value },
            60..100 => {
                let old_min = Deadline(self.0.random_range(0..600));
                Command::Expire { key, deadline, old_min, old_max: self.deadline() }
            }
            _ => {
                let deadline = self.0.random_bool(0.8).then_some(deadline);
                Command::Set { key, value, deadline, requirement, returns_old }
            }
        }
    }

    /// One encoded command. `version_of` lets conditions on versions hold now and then.
    pub fn command(&mut self, version_of: impl Fn(&[u8]) -> u64) -> Vec<u8> {
        let (key, other, value) = (&self.key()[..], &self.key()[..], &self.value()[..]);
        let condition = match self.0.random_range(0..8) {
            0 => Condition::Absent,
            1 | 2 => Condition::Version(version_of(key) + self.0.random_range(0..2)),
            _ => Condition::Always,
        };
        match self.0.random_range(0..12) {
            8..11 => encode([self.edit(key, value)]),
            11 => {
                let steps = [
                    Step::Command(self.edit(key, value)),
                    Step::Query(Query::Get { key }),
                    Step::Command(self.edit(other, value)),
                    Step::Query(Query::Count),
                ];
                let watch = Watch { key, version: version_of(key), existed: true };
                transaction(&[watch][..self.0.random_range(0..2)], &steps)
            }
            0 | 1 => encode([Command::Delete { key, condition }]),
            2 => encode([Command::Increment { key, by: self.0.random() }]),
            3 => {
                let checks =
                    [Check { key: other, condition: Condition::Always }, Check { key, condition }];
                let writes: Vec<_> = (0..self.0.random_range(0..5))
                    .map(|_| {
                        match ([key, other][self.0.random_range(0..2)], self.0.random_bool(0.7)) {
                            (key, true) => Write::Put {
                                key,
                                value: &value[self.0.random_range(0..=value.len())..],
                            },
                            (key, false) => Write::Delete { key },
                        }
                    })
                    .collect();
                atomic(&checks, &writes)
            }
            _ => encode([Command::Put { key, value, condition }]),
        }
    }

    pub fn request(&mut self, commands: usize) -> Vec<u8> {
        (0..commands).flat_map(|_| self.command(|_| 0)).collect()
    }
}
