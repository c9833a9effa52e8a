//! Finds out who is at the other end of a new link.

use std::time::Duration;

use recipe_shield::{Binding, LinkId, Links, Standing};
use recipe_trust::{Hello, Holder, Name, Opening, Passport, Refusal, Subject};
use recipe_wire::{decode, encode};

use super::{Contact, Replica};
use crate::NodeState;
use crate::counters::Count;
use crate::provisioner::verdict;

impl Replica {
    pub(super) fn on_up(&mut self, link: LinkId, binding: Binding, links: &mut Links) {
        if let Some(Contact::Dialled(_, known)) = self.contacts.get_mut(&link) {
            *known = Some(binding);
        } else {
            links.send_bytes(link, &encode(&Opening::Passport(self.passport.clone())));
            self.contacts.insert(link, Contact::Stranger(binding));
        }
    }

    pub(super) fn on_greeting(
        &mut self,
        now: Duration,
        link: LinkId,
        message: &[u8],
        links: &mut Links,
    ) -> Result<(), Refusal> {
        match self.contacts.remove(&link) {
            Some(Contact::Stranger(binding)) => {
                self.on_hello(
                    now,
                    link,
                    &binding,
                    decode(message).map_err(|_| Refusal::Malformed)?,
                    links,
                )?;
            }
            Some(Contact::Dialled(seat, Some(binding))) => {
                match self.on_opening(&seat, &binding, message) {
                    Some(holder) => {
                        links.send_bytes(link, &encode(&Hello::Peer(self.passport.clone())));
                        links.admit(
                            now,
                            link,
                            Standing::Replica,
                            self.authority.grant.charter.protection,
                        );
                        self.contacts.insert(link, Contact::Greeted(holder));
                    }
                    None => links.close(link),
                }
            }
            Some(Contact::Greeted(holder)) => match verdict(message) {
                Ok(()) if !self.roster().has_retired(holder.incarnation) => {
                    self.add_peer(now, link, holder, links)
                }
                Err(Refusal::Retired) => self.membership.state = NodeState::Retired,
                _ => links.close(link),
            },
            _ => return Err(Refusal::Malformed),
        }
        Ok(())
    }

    /// The replica that answered at a seat's address, if a link to it is wanted.
    ///
    /// It must be of that seat, or one host could come to carry the link between two others.
    fn on_opening(&mut self, seat: &Name, binding: &Binding, message: &[u8]) -> Option<Holder> {
        let Ok(Opening::Passport(passport)) = decode(message) else { return None };
        self.check_peer(&passport, binding)
            .ok()
            .filter(|holder| holder.seat == *seat && !self.peers.contains_key(&holder.incarnation))
    }

    fn on_hello(
        &mut self,
        now: Duration,
        link: LinkId,
        binding: &Binding,
        hello: Hello,
        links: &mut Links,
    ) -> Result<(), Refusal> {
        let protection = self.authority.grant.charter.protection;
        let accepted = encode(&Ok::<_, Refusal>(()));
        match hello {
            Hello::Client(credential) => {
                let credential = self.anchor.verify_credential(&credential, binding)?;
                if self.roster().has_revoked(&credential.name) {
                    return Err(Refusal::Revoked(credential.name));
                }
                links.admit(now, link, Standing::Client, protection);
                links.send_bytes(link, &accepted);
                self.contacts.insert(link, Contact::Client);
                self.clients.add(link, credential, links);
            }
            Hello::Peer(passport) => {
                let holder = self.check_peer(&passport, binding)?;
                links.admit(now, link, Standing::Replica, protection);
                links.send_bytes(link, &accepted);
                self.add_peer(now, link, holder, links);
            }
            Hello::Join(application) => {
                self.on_application(now, link, binding, application, links)?
            }
            Hello::Owner(_) => return Err(Refusal::Provisioned),
        }
        Ok(())
    }

    fn check_peer(&mut self, passport: &Passport, binding: &Binding) -> Result<Holder, Refusal> {
        let (grant, subject) = self.anchor.verify_passport(passport, binding.remote)?;
        if grant.serial < self.authority.grant.serial {
            return Err(Refusal::OldAuthority);
        }
        // Every member had the new key before it was granted, so whoever lacks it is none.
        if !self.follow_grant(&passport.grant, grant) {
            self.membership.state = NodeState::Retired;
            return Err(Refusal::Busy);
        }
        match subject {
            Subject::Replica(holder) if self.roster().has_retired(holder.incarnation) => {
                Err(Refusal::Retired)
            }
            Subject::Replica(holder) if holder.incarnation != self.me.incarnation => Ok(holder),
            _ => Err(Refusal::Malformed),
        }
    }

    /// Tells a visitor why it is turned away. A link past its greeting has no place for that.
    pub(super) fn refuse(
        &mut self,
        now: Duration,
        link: LinkId,
        refusal: &Refusal,
        links: &mut Links,
    ) {
        if let Some(Contact::Peer(_) | Contact::Client) = self.contacts.get(&link) {
            links.close(link);
        } else {
            links.send_bytes(link, &encode(&Err::<(), _>(refusal)));
            links.dismiss(now, link);
        }
        self.forget(now, link, links);
        match refusal {
            Refusal::Busy | Refusal::NoQuorum { .. } => {}
            Refusal::SeatTaken(_) | Refusal::Retired => self.counters.add(Count::ClonesRefused),
            _ => {
                tracing::warn!("refused a visitor: {refusal}");
                self.counters.add_refused_greeting(refusal);
            }
        }
    }
}
