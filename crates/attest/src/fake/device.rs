//! The files that Gramine and Linux's configfs-tsm show to the code on a machine.

use std::cell::RefCell;
use std::collections::{BTreeMap, VecDeque};
use std::io::{self, ErrorKind};
use std::rc::Rc;

use super::Machine;
use crate::{Collateral, Files, ReportData, Tee};

const GRAMINE: &str = "/dev/attestation/";
const TSM: &str = "/sys/kernel/config/tsm/report";

/// What goes wrong with one request for evidence.
#[derive(Clone, Copy, Debug)]
pub enum Fault {
    /// Reading the evidence fails.
    Error(ErrorKind),
    /// Another writer replaces the report data before the evidence is read.
    Race,
    /// Another writer sets an option, which only the generation shows.
    Meddling,
    /// The evidence is empty, as when a TDX host runs no quoting service.
    Empty,
}

#[derive(Default)]
struct Request {
    input: Option<ReportData>,
    privlevel: u32,
    generation: u64,
}

#[derive(Default)]
struct State {
    /// By folder. Gramine has one, with the empty name.
    requests: BTreeMap<String, Request>,
    faults: VecDeque<Fault>,
}

/// The view from inside a [`Machine`]. Clones share their state.
#[derive(Clone)]
pub struct Guest {
    /// What `attestation_type` or `provider` says.
    pub provider: &'static str,
    /// Whether configfs is mounted.
    pub has_configfs: bool,
    /// Whether the process may make a folder in configfs.
    pub is_root: bool,
    /// Whether an SEV-SNP host fills `auxblob`.
    pub host_has_certificates: bool,
    machine: Machine,
    state: Rc<RefCell<State>>,
}

impl Guest {
    /// A guest whose next requests meet `faults`, one each.
    pub fn new(machine: Machine, faults: &[Fault]) -> Self {
        let provider = match machine.build.tee {
            Tee::Tdx => "tdx_guest\n",
            Tee::Snp => "sev_guest\n",
            _ => "dcap",
        };
        let mut state = State { faults: faults.iter().copied().collect(), ..State::default() };
        if machine.build.tee == Tee::Sgx {
            state.requests.insert(String::new(), Request::default());
        }
        let state = Rc::new(RefCell::new(state));
        let (has_configfs, is_root, host_has_certificates) = (true, true, false);
        Self { provider, has_configfs, is_root, host_has_certificates, machine, state }
    }

    /// Whether every fault was met, and no folder is left in configfs.
    pub fn is_settled(&self) -> bool {
        let state = self.state.borrow();
        state.faults.is_empty() && state.requests.keys().all(String::is_empty)
    }

    /// Splits a path into its request and attribute.
    fn locate<'a>(&self, path: &'a str) -> io::Result<(&'a str, &'a str)> {
        let found = match self.machine.build.tee {
            Tee::Sgx => path.strip_prefix(GRAMINE).map(|attribute| ("", attribute)),
            _ => path.rsplit_once('/'),
        };
        let is_known = |(folder, _): &(&str, _)| self.state.borrow().requests.contains_key(*folder);
        found.filter(is_known).ok_or(ErrorKind::NotFound.into())
    }

    fn sign(&self, request: &mut Request, fault: Option<Fault>) -> io::Result<Vec<u8>> {
        match fault {
            Some(Fault::Error(kind)) => return Err(kind.into()),
            Some(Fault::Empty) => return Ok(Vec::new()),
            Some(Fault::Race) => request.input = Some([0xbd; 64]),
            Some(Fault::Meddling) | None => {}
        }
        request.generation += u64::from(fault.is_some());
        let input = request.input.filter(|_| request.privlevel >= self.machine.vmpl);
        let machine = Machine { vmpl: request.privlevel, ..self.machine.clone() };
        Ok(machine.sign(&input.ok_or(ErrorKind::InvalidInput)?))
    }

    fn certificate_table(&self) -> Vec<u8> {
        let (Collateral::Amd(amd), true) = (self.machine.collateral(), self.host_has_certificates)
        else {
            return Vec::new();
        };
        let parts = match self.machine.vlek {
            true => vec![("a8074bc2a25a483eaae639c045a0b8a1", amd.vek)],
            false => vec![
                ("c0b406a4a803495297433fb6014cd0ae", amd.ark),
                ("4ab7b379bbac4fe4a02f05aef327c782", amd.ask),
                ("63da758de6644564adc5f4b93be8accd", amd.vek),
            ],
        };
        let (mut entries, mut body) = (Vec::new(), Vec::new());
        for (guid, der) in &parts {
            entries.extend(hex::decode(guid).unwrap());
            entries.extend(((24 * (parts.len() + 1) + body.len()) as u32).to_le_bytes());
            entries.extend((der.len() as u32).to_le_bytes());
            body.extend(der);
        }
        [entries, vec![0; 24], body].concat()
    }
}

impl Files for Guest {
    fn exists(&self, path: &str) -> bool {
        match (self.machine.build.tee, path) {
            (Tee::Tdx | Tee::Snp, TSM) => self.has_configfs,
            (Tee::Tdx, "/dev/tdx_guest") | (Tee::Snp, "/dev/sev-guest") => true,
            (Tee::Simulated, _) => false,
            _ => self.locate(path).is_ok(),
        }
    }

    fn read(&self, path: &str) -> io::Result<Vec<u8>> {
        let (folder, attribute) = self.locate(path)?;
        let State { requests, faults } = &mut *self.state.borrow_mut();
        let request = requests.get_mut(folder).unwrap();
        match (self.machine.build.tee, attribute) {
            (Tee::Sgx, "attestation_type") | (Tee::Tdx | Tee::Snp, "provider") => {
                Ok(self.provider.into())
            }
            (Tee::Sgx, "quote") | (Tee::Tdx | Tee::Snp, "outblob") => {
                self.sign(request, faults.pop_front())
            }
            (Tee::Tdx | Tee::Snp, "generation") => Ok(format!("{}\n", request.generation).into()),
            (Tee::Snp, "privlevel_floor") => Ok(format!("{}\n", self.machine.vmpl).into()),
            (Tee::Snp, "auxblob") => Ok(self.certificate_table()),
            _ => Err(ErrorKind::NotFound.into()),
        }
    }

    fn write(&self, path: &str, bytes: &[u8]) -> io::Result<()> {
        let (folder, attribute) = self.locate(path)?;
        let mut state = self.state.borrow_mut();
        let request = state.requests.get_mut(folder).unwrap();
        match (self.machine.build.tee, attribute) {
            (Tee::Sgx, "user_report_data") | (Tee::Tdx | Tee::Snp, "inblob") => {
                request.input = bytes.try_into().ok();
            }
            (Tee::Snp, "privlevel") => {
                let level = String::from_utf8_lossy(bytes).parse().ok();
                let level = level.filter(|level| (self.machine.vmpl..=3).contains(level));
                request.privlevel = level.ok_or(ErrorKind::InvalidInput)?;
            }
            _ => return Err(ErrorKind::NotFound.into()),
        }
        request.generation += 1;
        Ok(())
    }

    fn create_dir(&self, path: &str) -> io::Result<()> {
        if !self.is_root || path.rsplit_once('/').is_none_or(|(parent, _)| parent != TSM) {
            return Err(ErrorKind::PermissionDenied.into());
        }
        match self.state.borrow_mut().requests.insert(path.to_owned(), Request::default()) {
            Some(_) => Err(ErrorKind::AlreadyExists.into()),
            None => Ok(()),
        }
    }

    fn remove_dir(&self, path: &str) -> io::Result<()> {
        self.state.borrow_mut().requests.remove(path).map(drop).ok_or(ErrorKind::NotFound.into())
    }
}
