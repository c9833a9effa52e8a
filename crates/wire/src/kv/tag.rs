//! Queries and commands share one range of tags, so neither parses as the other.

pub const GET: u8 = 1;
pub const SCAN: u8 = 2;
pub const PUT: u8 = 3;
pub const DELETE: u8 = 4;
pub const INCREMENT: u8 = 5;
pub const ATOMIC: u8 = 6;
pub const KEYS: u8 = 7;
pub const INSPECT: u8 = 8;
pub const COUNT: u8 = 9;
pub const GROUP: u8 = 10;
pub const CHANGES: u8 = 11;
pub const SET: u8 = 12;
pub const REMOVE: u8 = 13;
pub const APPEND: u8 = 14;
pub const EXPIRE: u8 = 15;
pub const FLUSH: u8 = 16;
pub const TRANSACTION: u8 = 17;
pub const RAISE_VERSION: u8 = 18;
