use recipe_wire::encode;
use recipe_wire::registers::Registers;

use super::*;
use crate::Decree;
use crate::allconcur::AllConcur;

/// A replica without peers, whose state a test can move as a transfer would.
#[derive(Default)]
struct Alone(Position);

impl Host for Alone {
    fn now(&self) -> Duration {
        Duration::ZERO
    }
    fn send(&mut self, _: Incarnation, _: &mut dyn FnMut(&mut Vec<u8>)) {}
    fn is_linked(&self, _: Incarnation) -> bool {
        false
    }
    fn is_congested(&self, _: Incarnation) -> bool {
        false
    }
    fn applied(&self) -> Option<Position> {
        Some(self.0)
    }
    fn apply(&mut self, position: Position, _: &[u8]) {
        self.0 = position;
    }
    fn confirm_reads(&mut self, _: u64, _: u64) {}
    fn catch_up(&mut self, _: Position) {}
    fn interrupt(&mut self) {}
    fn is_arbiter(&self) -> bool {
        false
    }
    fn propose(&mut self, _: Decree) {}
    fn appeal(&mut self) {}
    fn registers(&mut self) -> &mut dyn Registers {
        unreachable!("a lineup has no registers")
    }
    fn is_awaited(&self, _: u64) -> bool {
        false
    }
    fn finish(&mut self, _: u64, _: Option<&[u8]>) {}
    fn report_damage(&mut self) {}
    fn retire(&mut self) {}
}

/// Its rounds would go on from a place that the ledger has left behind.
#[test]
fn flow_ends_when_a_repair_moves_the_state_between_two_turns() {
    let (me, host) = (Incarnation(1), &mut Alone::default());
    let lineup = Lineup { number: 1, members: vec![me], voters: vec![me], voters_since: 0 };
    let view = View {
        voters: vec![me],
        decree: Decree { number: 1, text: encode(&lineup) },
        ..View::default()
    };
    let mut protocol =
        Succession::<AllConcur>::new(Setup::new(me, vec![me], Duration::from_secs(1), 0));
    protocol.reconfigure(&view, host);
    protocol.turn(host);
    protocol.submit(vec![1], host).unwrap();
    protocol.turn(host);
    assert_eq!(host.0.index, 1);

    host.0.index = 2;
    protocol.turn(host);
    assert_eq!(protocol.submit(vec![2], host), Err(Unavailable));
}
