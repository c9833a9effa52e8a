//! TDX and SEV-SNP, through Linux's configfs-tsm.

use std::io::{self, ErrorKind};

use ring::rand::{self, SystemRandom};

use super::files::{Files, read_word};
use crate::{AmdCollateral, Evidence, ReportData, Tee};

const REPORTS: &str = "/sys/kernel/config/tsm/report";
/// These show a confidential machine even where configfs-tsm is missing.
const GUEST_DEVICES: [&str; 2] = ["/dev/tdx_guest", "/dev/sev-guest"];
const ATTEMPTS: usize = 3;

// The certificate table of AMD's GHCB specification.
const TABLE_ENTRY_BYTES: usize = 24;
const VCEK: u128 = 0x63da758d_e664_4564_adc5_f4b93be8accd;
const VLEK: u128 = 0xa8074bc2_a25a_483e_aae6_39c045a0b8a1;
const ASK: u128 = 0x4ab7b379_bbac_4fe4_a02f_05aef327c782;
const ARK: u128 = 0xc0b406a4_a803_4952_9743_3fb6014cd0ae;
const CRL: u128 = 0x92f81bc3_5811_4d3d_97ff_d19f88dc67ea;

pub fn detect(files: &impl Files) -> io::Result<Option<Tee>> {
    if !files.exists(REPORTS) {
        return match GUEST_DEVICES.iter().find(|device| files.exists(device)) {
            None => Ok(None),
            Some(device) => Err(io::Error::other(format!(
                "{device} exists but {REPORTS} does not; use Linux 6.7 or later and mount configfs"
            ))),
        };
    }
    match Entry::create(files)?.word("provider")?.as_str() {
        "tdx_guest" => Ok(Some(Tee::Tdx)),
        "sev_guest" => Ok(Some(Tee::Snp)),
        other => Err(io::Error::other(format!("TEE provider {other:?} is not supported"))),
    }
}

pub fn evidence(files: &impl Files, tee: Tee, report_data: &ReportData) -> io::Result<Evidence> {
    let attempt = || Entry::create(files)?.evidence(tee, report_data);
    let is_passing = |error: &io::Error| {
        matches!(
            error.kind(),
            ErrorKind::WouldBlock | ErrorKind::ResourceBusy | ErrorKind::TimedOut
        )
    };
    for _ in 1..ATTEMPTS {
        match attempt() {
            Err(error) if is_passing(&error) => {}
            outcome => return outcome,
        }
    }
    attempt()
}

/// A folder for one request, which is removed when dropped.
struct Entry<'a, F: Files> {
    files: &'a F,
    path: String,
}

impl<'a, F: Files> Entry<'a, F> {
    fn create(files: &'a F) -> io::Result<Self> {
        // Containers share the folder, and may share process ids too.
        let name = rand::generate::<[u8; 8]>(&SystemRandom::new())
            .map_err(|_| io::Error::other("the system has no random numbers"))?;
        let path = format!("{REPORTS}/recipe-{}", hex::encode(name.expose()));
        files.create_dir(&path).map_err(|error| {
            let advice = "run as root, with the tdx_guest or sev-guest driver loaded";
            io::Error::new(error.kind(), format!("{REPORTS}: {error}; {advice}"))
        })?;
        Ok(Self { files, path })
    }

    fn evidence(&self, tee: Tee, report_data: &ReportData) -> io::Result<Evidence> {
        let mut generation = self.generation()?;
        if tee == Tee::Snp {
            // The default level, 0, is refused beneath a paravisor.
            self.write("privlevel", self.word("privlevel_floor")?.as_bytes())?;
            generation = generation.wrapping_add(1);
        }
        self.write("inblob", report_data)?;
        let bytes = self.read("outblob")?;
        let table = if tee == Tee::Snp { self.read("auxblob")? } else { Vec::new() };
        if self.generation()? != generation.wrapping_add(1) {
            let race = format!("{}: another process wrote to this request", self.path);
            return Err(io::Error::new(ErrorKind::ResourceBusy, race));
        }
        Ok(Evidence { tee, bytes, collateral: certificates(&table).map(Into::into) })
    }

    /// Counts the writes to this entry, by anyone.
    fn generation(&self) -> io::Result<u64> {
        let malformed = |_| io::Error::other(format!("{}/generation: not a number", self.path));
        self.word("generation")?.parse().map_err(malformed)
    }

    fn word(&self, attribute: &str) -> io::Result<String> {
        read_word(self.files, &format!("{}/{attribute}", self.path))
    }

    fn read(&self, attribute: &str) -> io::Result<Vec<u8>> {
        self.files.read(&format!("{}/{attribute}", self.path))
    }

    fn write(&self, attribute: &str, bytes: &[u8]) -> io::Result<()> {
        self.files.write(&format!("{}/{attribute}", self.path), bytes)
    }
}

impl<F: Files> Drop for Entry<'_, F> {
    fn drop(&mut self) {
        // An entry that stays holds nothing secret.
        self.files.remove_dir(&self.path).ok();
    }
}

/// What the host put in its table, whose entries are a GUID, an offset and a length.
fn certificates(table: &[u8]) -> Option<AmdCollateral> {
    let find = |guid: u128| {
        let entries = table.as_chunks::<TABLE_ENTRY_BYTES>().0.iter();
        let mut entries = entries.take_while(|&entry| *entry != [0; TABLE_ENTRY_BYTES]);
        let entry = entries.find(|entry| entry.starts_with(&guid.to_be_bytes()))?;
        let number = |at: usize| Some(u32::from_le_bytes(*entry[at..].first_chunk()?) as usize);
        let bytes = table.get(number(16)?..)?.get(..number(20)?)?;
        Some(pem::parse(bytes).map_or_else(|_| bytes.to_vec(), pem::Pem::into_contents))
    };
    Some(AmdCollateral {
        // Firmware that has a VLEK signs with it.
        vek: find(VLEK).or_else(|| find(VCEK))?,
        ask: find(ASK).unwrap_or_default(),
        ark: find(ARK).unwrap_or_default(),
        crl: find(CRL),
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn table_entry_that_points_outside_the_table_is_ignored() {
        let table = |offset: u32, length: u32| {
            [&VLEK.to_be_bytes()[..], &offset.to_le_bytes(), &length.to_le_bytes(), b"key"].concat()
        };
        assert_eq!(certificates(&table(24, 3)).unwrap().vek, b"key");
        for (offset, length) in [(24, 4), (28, 0), (u32::MAX, u32::MAX)] {
            assert_eq!(certificates(&table(offset, length)), None);
        }
    }
}
