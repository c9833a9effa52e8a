//! The layouts of Ethernet, ARP, IPv4, UDP and ICMP's refusals.
//!
//! UDP's checksum is neither set nor checked. Links authenticate what they carry, and a virtual
//! device passes on datagrams whose checksum was left to hardware.

use std::net::{Ipv4Addr, SocketAddrV4};

use super::Mac;

const BROADCAST: Mac = [0xff; _];
const IPV4: [u8; 2] = [0x08, 0x00];
const ARP: [u8; 2] = [0x08, 0x06];
/// Ethernet and IPv4, the lengths of their addresses, and the high byte of the operation.
const ARP_PREFIX: [u8; 7] = [0, 1, 0x08, 0x00, 6, 4, 0];
const ICMP: u8 = 1;
const UDP: u8 = 17;
const DO_NOT_FRAGMENT: u16 = 0x4000;
/// Set only in fragments: "more follow", and the offset.
const FRAGMENT_BITS: u16 = 0x3fff;
const ETHERNET_BYTES: usize = 14;
const IPV4_BYTES: usize = 20;
const UDP_BYTES: usize = 8;

/// A host's two addresses.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Station {
    pub mac: Mac,
    pub ip: Ipv4Addr,
}

#[derive(Debug, PartialEq, Eq)]
pub struct Arp {
    pub is_request: bool,
    pub sender: Station,
    pub target: Station,
}

#[derive(Debug, PartialEq, Eq)]
pub enum Packet<'a> {
    Arp(Arp),
    // A datagram with these addresses was not delivered.
    Refusal { from: SocketAddrV4, to: SocketAddrV4 },
    Udp { from: SocketAddrV4, to: SocketAddrV4, payload: &'a mut [u8] },
}

impl<'a> Packet<'a> {
    /// Reads a frame, if it is well formed, of a kind that we speak and meant for `mac`.
    pub fn parse(frame: &'a mut [u8], mac: Mac) -> Option<Self> {
        let (header, packet) = frame.split_at_mut_checked(ETHERNET_BYTES)?;
        let mut rest = &*header;
        let (destination, _source): (Mac, Mac) = (take(&mut rest)?, take(&mut rest)?);
        match take(&mut rest)? {
            IPV4 if destination == mac => parse_ipv4(packet),
            ARP if destination == mac || destination == BROADCAST => parse_arp(packet),
            _ => None,
        }
    }
}

/// The header of an IPv4 packet that is no fragment.
struct Header {
    length: usize,
    total_length: usize,
    protocol: u8,
    source: Ipv4Addr,
    destination: Ipv4Addr,
}

impl Header {
    fn parse(packet: &[u8]) -> Option<Self> {
        let mut rest = packet;
        let [version_and_words, _] = take(&mut rest)?;
        let (total, _id, fragment) = (number(&mut rest)?, number(&mut rest)?, number(&mut rest)?);
        let [_, protocol, _, _] = take(&mut rest)?;
        let (source, destination) = (ip(&mut rest)?, ip(&mut rest)?);
        let length = usize::from(version_and_words & 0xf) * 4;
        let is_sound = version_and_words >> 4 == 4
            && length >= IPV4_BYTES
            && fragment & FRAGMENT_BITS == 0
            && checksum(packet.get(..length)?) == 0;
        is_sound.then_some(Self {
            length,
            total_length: total.into(),
            protocol,
            source,
            destination,
        })
    }

    /// The source, destination and length of the UDP datagram that starts with `body`.
    fn udp(&self, mut body: &[u8]) -> Option<(SocketAddrV4, SocketAddrV4, usize)> {
        let from = SocketAddrV4::new(self.source, number(&mut body)?);
        let to = SocketAddrV4::new(self.destination, number(&mut body)?);
        (self.protocol == UDP).then_some((from, to, number(&mut body)?.into()))
    }
}

fn parse_ipv4(packet: &mut [u8]) -> Option<Packet<'_>> {
    let header = Header::parse(packet)?;
    let body = packet.get_mut(header.length..header.total_length)?;
    if header.protocol == ICMP {
        return parse_refusal(body);
    }
    let (from, to, length) = header.udp(body)?;
    Some(Packet::Udp { from, to, payload: body.get_mut(UDP_BYTES..length)? })
}

/// "Destination unreachable", for want of the network, the host, the protocol or the port.
fn parse_refusal(mut message: &[u8]) -> Option<Packet<'_>> {
    let [3, 0..=3, ..] = take::<8>(&mut message)? else { return None };
    let quoted = Header::parse(message)?;
    let (from, to, _) = quoted.udp(&message[quoted.length..])?;
    Some(Packet::Refusal { from, to })
}

fn parse_arp(packet: &[u8]) -> Option<Packet<'_>> {
    let mut rest = packet.strip_prefix(&ARP_PREFIX)?;
    let [operation @ (1 | 2)] = take(&mut rest)? else { return None };
    let mut station = || Some(Station { mac: take(&mut rest)?, ip: ip(&mut rest)? });
    Some(Packet::Arp(Arp { is_request: operation == 1, sender: station()?, target: station()? }))
}

impl Arp {
    /// The whole frame, padded to Ethernet's minimum.
    pub fn frame(&self) -> [u8; 60] {
        let Self { is_request, sender, target } = self;
        let (destination, operation) = if *is_request { (BROADCAST, 1) } else { (target.mac, 2) };
        join(&[
            &destination,
            &sender.mac,
            &ARP,
            &ARP_PREFIX,
            &[operation],
            &sender.mac,
            &sender.ip.octets(),
            &target.mac,
            &target.ip.octets(),
        ])
    }
}

/// What precedes a payload that goes to `to` by way of the neighbour `mac`.
pub fn udp_head(
    from: Station,
    port: u16,
    mac: Mac,
    to: SocketAddrV4,
    payload_bytes: usize,
) -> [u8; ETHERNET_BYTES + IPV4_BYTES + UDP_BYTES] {
    let length = (UDP_BYTES + payload_bytes) as u16;
    let mut header: [u8; IPV4_BYTES] = join(&[
        &[0x45, 0],
        &(IPV4_BYTES as u16 + length).to_be_bytes(),
        &[0, 0],
        &DO_NOT_FRAGMENT.to_be_bytes(),
        &[64, UDP, 0, 0],
        &from.ip.octets(),
        &to.ip().octets(),
    ]);
    let sum = checksum(&header);
    header[10..12].copy_from_slice(&sum.to_be_bytes());
    let [port, to, length] = [port, to.port(), length].map(u16::to_be_bytes);
    join(&[&mac, &from.mac, &IPV4, &header, &port, &to, &length])
}

/// Zero for a header that holds its own checksum.
fn checksum(header: &[u8]) -> u16 {
    let words = header.as_chunks().0.iter();
    let sum: u32 = words.map(|&word| u32::from(u16::from_be_bytes(word))).sum();
    let folded = (sum & 0xffff) + (sum >> 16);
    !(folded + (folded >> 16)) as u16
}

/// The fields in a row, and zeros after them.
#[inline(always)]
fn join<const N: usize>(fields: &[&[u8]]) -> [u8; N] {
    let (mut bytes, mut at) = ([0; N], 0);
    for field in fields {
        bytes[at..at + field.len()].copy_from_slice(field);
        at += field.len();
    }
    bytes
}

fn take<const N: usize>(bytes: &mut &[u8]) -> Option<[u8; N]> {
    let (field, rest) = bytes.split_first_chunk()?;
    *bytes = rest;
    Some(*field)
}

fn number(bytes: &mut &[u8]) -> Option<u16> {
    take(bytes).map(u16::from_be_bytes)
}

fn ip(bytes: &mut &[u8]) -> Option<Ipv4Addr> {
    take::<4>(bytes).map(Ipv4Addr::from)
}
