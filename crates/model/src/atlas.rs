//! Lets a checker branch on the state of code that cannot be cloned.
//!
//! A state is kept as the inputs that first led to it, and is made again by replaying them. Each
//! step is taken once and remembered, so a system of a few machines costs little more than lookups.

use std::any::Any;
use std::cell::Cell;
use std::collections::HashMap;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::ops::Deref;
use std::sync::{Arc, Mutex};

/// Deterministic code. Two that hash alike must behave alike from then on.
pub trait Machine: Hash + 'static {
    type Input: Clone + Eq + Hash;
    type Output: Clone;
    /// What a checker may know of it.
    type Seen;

    fn step(&mut self, input: &Self::Input) -> Self::Output;
    fn seen(&self) -> Self::Seen;
}

/// One state of one machine, as seen.
pub struct Point<S>(Arc<(usize, S)>);

impl<S> Deref for Point<S> {
    type Target = S;

    fn deref(&self) -> &S {
        &self.0.1
    }
}

impl<S> Clone for Point<S> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<S> PartialEq for Point<S> {
    fn eq(&self, other: &Self) -> bool {
        self.0.0 == other.0.0
    }
}

impl<S> Hash for Point<S> {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        self.0.0.hash(hasher);
    }
}

type Step<M> = (Point<<M as Machine>::Seen>, <M as Machine>::Output);

struct Charted<M: Machine> {
    /// For each point, the machine's place and the inputs that lead there.
    routes: Vec<(usize, Vec<M::Input>)>,
    by_hash: HashMap<u64, Point<M::Seen>>,
    steps: HashMap<(usize, M::Input), Step<M>>,
}

impl<M: Machine> Charted<M> {
    fn locate(&mut self, machine: &M, place: usize, inputs: Vec<M::Input>) -> Point<M::Seen> {
        let mut hasher = DefaultHasher::new();
        (place, machine).hash(&mut hasher);
        let point = self.by_hash.entry(hasher.finish()).or_insert_with(|| {
            self.routes.push((place, inputs));
            Point(Arc::new((self.routes.len() - 1, machine.seen())))
        });
        point.clone()
    }
}

thread_local! {
    /// The machine that last took a step, after its point. A step from there needs no replay.
    static LAST: Cell<Option<Box<dyn Any>>> = const { Cell::new(None) };
}

/// Every state and step that has been met, of the machines at a few places.
pub struct Atlas<M: Machine> {
    boot: Box<dyn Fn(usize) -> M + Send + Sync>,
    charted: Mutex<Charted<M>>,
}

impl<M: Machine> Atlas<M> {
    pub fn new(boot: impl Fn(usize) -> M + Send + Sync + 'static) -> Self {
        let charted = Charted { routes: vec![], by_hash: HashMap::new(), steps: HashMap::new() };
        Self { boot: Box::new(boot), charted: Mutex::new(charted) }
    }

    pub fn boot(&self, place: usize) -> Point<M::Seen> {
        let mut charted = self.charted.lock().expect("no step has panicked");
        charted.locate(&(self.boot)(place), place, Vec::new())
    }

    pub fn step(&self, from: &Point<M::Seen>, input: M::Input) -> Step<M> {
        let mut charted = self.charted.lock().expect("no step has panicked");
        let key = (from.0.0, input);
        if let Some(step) = charted.steps.get(&key) {
            return step.clone();
        }
        let (place, mut inputs) = charted.routes[key.0].clone();
        let last = LAST.take().and_then(|last| last.downcast::<(Point<M::Seen>, M)>().ok());
        let mut machine = match last {
            Some(last) if Arc::ptr_eq(&last.0.0, &from.0) => last.1,
            _ => {
                let mut machine = (self.boot)(place);
                inputs.iter().for_each(|input| drop(machine.step(input)));
                machine
            }
        };
        let output = machine.step(&key.1);
        inputs.push(key.1.clone());
        let step = (charted.locate(&machine, place, inputs), output);
        LAST.set(Some(Box::new((step.0.clone(), machine))));
        charted.steps.insert(key, step.clone());
        step
    }
}
