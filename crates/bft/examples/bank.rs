//! A state machine of your own: accounts whose balances no host can read, alter or roll back.

use std::collections::BTreeMap;
use std::error::Error;
use std::time::Duration;

use recipe_bft::{Client, LocalCluster, Replica, SimpleMachine, Snapshotted};
use serde::{Deserialize, Serialize};

/// With names of bounded length, this keeps a snapshot within its limit.
const ACCOUNTS_MAX: usize = 100_000;
const NAME_BYTES_MAX: usize = 64;

#[derive(Serialize, Deserialize)]
struct Transfer<'a> {
    from: &'a str,
    to: &'a str,
    amount: u64,
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
enum Refusal {
    Malformed,
    NotYourAccount,
    Overdrawn,
    TooManyAccounts,
}

struct Bank(BTreeMap<String, u64>);

impl Bank {
    fn new() -> Self {
        Self([("mint".to_owned(), 1000)].into())
    }

    /// A client may draw only on accounts that start with its credential's prefix.
    fn balance(&self, account: &str, scope: &[u8]) -> Result<u64, Refusal> {
        if !account.as_bytes().starts_with(scope) {
            return Err(Refusal::NotYourAccount);
        }
        Ok(self.0.get(account).copied().unwrap_or(0))
    }

    /// Returns what is left in the account that pays.
    fn transfer(&mut self, command: &[u8], scope: &[u8]) -> Result<u64, Refusal> {
        let Transfer { from, to, amount } =
            postcard::from_bytes(command).map_err(|_| Refusal::Malformed)?;
        if amount == 0 || from == to || to.len() > NAME_BYTES_MAX {
            return Err(Refusal::Malformed);
        }
        let left = self.balance(from, scope)?.checked_sub(amount).ok_or(Refusal::Overdrawn)?;
        if self.0.len() == ACCOUNTS_MAX && !self.0.contains_key(to) {
            return Err(Refusal::TooManyAccounts);
        }
        self.0.insert(from.to_owned(), left);
        *self.0.entry(to.to_owned()).or_default() += amount;
        Ok(left)
    }
}

impl SimpleMachine for Bank {
    fn apply(&mut self, command: &[u8], scope: &[u8]) -> Vec<u8> {
        encode(&self.transfer(command, scope))
    }

    fn query(&self, query: &[u8], scope: &[u8]) -> Vec<u8> {
        let account = str::from_utf8(query).map_err(|_| Refusal::Malformed);
        encode(&account.and_then(|account| self.balance(account, scope)))
    }

    fn snapshot(&self) -> Vec<u8> {
        encode(&self.0)
    }

    fn restore(&mut self, snapshot: &[u8]) {
        self.0 = postcard::from_bytes(snapshot).expect("an attested peer made it");
    }
}

fn encode(value: &impl Serialize) -> Vec<u8> {
    postcard::to_allocvec(value).expect("it has a postcard form")
}

fn decode(reply: Vec<u8>) -> Result<u64, Refusal> {
    postcard::from_bytes(&reply).expect("an attested replica made it")
}

fn main() -> Result<(), Box<dyn Error>> {
    let cluster = LocalCluster::start("chain", 3, |seat| {
        Replica::new(seat).machine(Snapshotted::new(Bank::new())).run()
    })?;
    let mut client = Client::open(cluster.client_file())?.with_timeout(Duration::from_secs(60));
    let mut pay = |from, to, amount| client.command(&encode(&Transfer { from, to, amount }));

    assert_eq!(decode(pay("mint", "alice", 100)?), Ok(900));
    assert_eq!(decode(pay("alice", "bob", 30)?), Ok(70));
    assert_eq!(decode(pay("bob", "alice", 31)?), Err(Refusal::Overdrawn));
    assert_eq!(decode(client.command(b"\xff")?), Err(Refusal::Malformed));
    assert_eq!(decode(client.query(b"bob")?), Ok(30));
    println!("alice paid bob 30, and bob could not overdraw");
    Ok(cluster.stop()?)
}

#[test]
fn transfers_keep_the_books() {
    main().unwrap();
}
