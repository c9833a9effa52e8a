//! AMD's certificates, and a Genoa's reports.

use super::pki::{Holder, Key, extension, integer, tagged};
use super::{Machine, layout};
use crate::{AmdCollateral, ReportData};

const BOOTLOADER: u8 = 9;
const MICROCODE: u8 = 200;

pub struct Amd {
    ark: Holder,
    /// Its signature is salted, so each vendor has a root of its own despite the fixed keys.
    root_certificate: Vec<u8>,
    ask: Holder,
    vek: Holder,
}

impl Amd {
    pub fn new() -> Self {
        // `ring` cannot make RSA keys. These are from `openssl genpkey`, and guard nothing.
        let ark = Holder { name: "ARK-Genoa", serial: 1, key: Key::rsa(include_bytes!("ark.pk8")) };
        let ask = Holder { name: "SEV-Genoa", serial: 2, key: Key::rsa(include_bytes!("ask.pk8")) };
        let vek = Holder { name: "SEV-VCEK", serial: 0, key: Key::p384() };
        Self { root_certificate: ark.certify_authority(&ark), ark, ask, vek }
    }

    /// The certificate is from `openssl req -x509`.
    pub fn lasting() -> Self {
        Self { root_certificate: include_bytes!("ark.der").into(), ..Self::new() }
    }

    pub fn root(&self) -> Vec<u8> {
        self.root_certificate.clone()
    }

    pub fn collateral(&self, machine: &Machine) -> AmdCollateral {
        let field = |arcs, value: &[u8]| extension(&format!("1.3.6.1.4.1.3704.1.{arcs}"), value);
        let extensions = [
            field("3.1", &integer(&[BOOTLOADER])),
            field("3.2", &integer(&[0])),
            field("3.3", &integer(&[Machine::SNP])),
            field("3.8", &integer(&[MICROCODE])),
            match machine.vlek {
                true => field("5", &tagged(0x16, b"CN=cloud.example")),
                false => field("4", &Machine::CHIP_ID),
            },
        ];
        AmdCollateral {
            vek: self.ask.certify(&self.vek, &extensions),
            ask: self.ark.certify_authority(&self.ask),
            ark: self.root(),
            crl: Some(self.ark.revocation_list(machine.revoked.then_some(&self.ask))),
        }
    }

    pub fn report(&self, machine: &Machine, report_data: &ReportData) -> Vec<u8> {
        let policy =
            0x3_0000 | u32::from(machine.migratable) << 18 | u32::from(machine.debug) << 19;
        let tcb = |snp| [BOOTLOADER, 0, 0, 0, 0, 0, snp, MICROCODE];
        let fields: &[(usize, &[u8])] = &[
            (0x000, &[3]),
            (0x008, &policy.to_le_bytes()),
            (0x030, &machine.vmpl.to_le_bytes()),
            (0x034, &[1]),
            (0x048, &[u8::from(machine.vlek) << 2]),
            (0x050, report_data),
            (0x090, &machine.build.measurement.0),
            (0x180, &tcb(machine.snp)),
            (0x188, &[0x19, 0x11, 0x01]),
            (0x1a0, &machine.chip_id),
            (0x1f0, &tcb(machine.snp_at_launch)),
        ];
        let signed = layout(0x2a0, fields);
        let mut signature = self.vek.key.sign(&signed);
        signature.reverse();
        let (s, r) = signature.split_at(48);
        [signed, layout(0x200, &[(0, r), (72, s)])].concat()
    }
}
