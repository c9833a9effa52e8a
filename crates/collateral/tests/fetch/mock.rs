//! A PCCS and a key distribution service on loopback, as the vendors' API documents describe them.

use std::collections::{HashMap, VecDeque};
use std::io::{BufRead, BufReader, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::{Arc, Mutex, MutexGuard};
use std::thread;

use recipe_attest::{AmdCollateral, IntelCollateral, Tee};

#[derive(Clone)]
pub struct Reply {
    status: u16,
    headers: String,
    body: Vec<u8>,
}

impl Reply {
    /// Closes the connection without a word.
    pub const HANG_UP: Self = Self::status(0);

    pub const fn status(status: u16) -> Self {
        Self { status, headers: String::new(), body: Vec::new() }
    }

    pub fn ok(body: impl Into<Vec<u8>>) -> Self {
        Self { body: body.into(), ..Self::status(200) }
    }

    pub fn with(self, header: &str, value: &str) -> Self {
        Self { headers: format!("{header}: {}\r\n", urlencoding::encode(value)), ..self }
    }
}

#[derive(Default)]
pub struct State {
    pub routes: HashMap<String, Reply>,
    /// Answers the next requests, whatever they ask for.
    pub faults: VecDeque<Reply>,
    pub requests: usize,
}

pub struct Mock {
    pub url: String,
    state: Arc<Mutex<State>>,
}

impl Mock {
    /// `platform` is the FMSPC and the name of the PCK certificate's authority.
    pub fn pccs(tee: Tee, (fmspc, ca): (&str, &str), intel: &IntelCollateral) -> Self {
        let signed = |key, json, signature| {
            Reply::ok(format!(r#"{{"{key}":{json},"signature":"{}"}}"#, hex::encode(signature)))
        };
        let tcb = signed("tcbInfo", &intel.tcb_info, &intel.tcb_info_signature)
            .with("TCB-Info-Issuer-Chain", &intel.tcb_info_issuer_chain);
        let qe = signed("enclaveIdentity", &intel.qe_identity, &intel.qe_identity_signature)
            .with("SGX-Enclave-Identity-Issuer-Chain", &intel.qe_identity_issuer_chain);
        let pck_crl = Reply::ok(intel.pck_crl.clone())
            .with("SGX-PCK-CRL-Issuer-Chain", &intel.pck_crl_issuer_chain);
        let root_crl = Reply::ok(hex::encode(&intel.root_ca_crl));
        Self::start([
            ("/sgx/certification/v4/rootcacrl".to_owned(), root_crl),
            (format!("/sgx/certification/v4/pckcrl?ca={ca}&encoding=der"), pck_crl),
            (format!("/{tee}/certification/v4/tcb?fmspc={fmspc}"), tcb),
            (format!("/{tee}/certification/v4/qe/identity"), qe),
        ])
    }

    /// `folder` is such as `/vcek/v1/Milan`, and `chip` is the id and query of the one VCEK.
    pub fn kds(folder: &str, chip: Option<&str>, amd: &AmdCollateral) -> Self {
        let chain = [&amd.ask, &amd.ark].map(|der| pem::Pem::new("CERTIFICATE", der.clone()));
        let routes = [("cert_chain", pem::encode_many(&chain).into_bytes())].into_iter();
        let routes = routes.chain(chip.map(|chip| (chip, amd.vek.clone())));
        let routes = routes.chain(amd.crl.clone().map(|crl| ("crl", crl)));
        Self::start(routes.map(|(name, body)| (format!("{folder}/{name}"), Reply::ok(body))))
    }

    pub fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap()
    }

    fn start(routes: impl IntoIterator<Item = (String, Reply)>) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let url = format!("http://{}", listener.local_addr().unwrap());
        let state = State { routes: routes.into_iter().collect(), ..State::default() };
        let state = Arc::new(Mutex::new(state));
        let shared = Arc::clone(&state);
        thread::spawn(move || listener.incoming().flatten().for_each(|peer| serve(peer, &shared)));
        Self { url, state }
    }
}

fn serve(mut peer: TcpStream, state: &Mutex<State>) {
    let lines = BufReader::new(&peer).lines().map_while(Result::ok);
    let head: Vec<_> = lines.take_while(|line| !line.is_empty()).collect();
    let Some(path) = head.first().and_then(|line| line.split(' ').nth(1)) else { return };
    let mut state = state.lock().unwrap();
    state.requests += 1;
    let reply = state.faults.pop_front().or_else(|| state.routes.get(path).cloned());
    let Reply { status, headers, body } = reply.unwrap_or(Reply::status(404));
    if status != Reply::HANG_UP.status {
        let framing = format!("Content-Length: {}\r\nConnection: close", body.len());
        let head = format!("HTTP/1.1 {status} Mock\r\n{headers}{framing}\r\n\r\n");
        // The client may have given up.
        peer.write_all(&[head.as_bytes(), &body].concat()).ok();
    }
}
