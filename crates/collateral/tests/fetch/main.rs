//! Fetching from mocks of the vendors' services.

mod mock;
#[path = "../../../attest/tests/hardware/vectors.rs"]
mod vectors;

use std::path::{Path, PathBuf};
use std::time::Duration;

use mock::{Mock, Reply};
use recipe_attest::fake::{EXPIRES, ISSUED, Machine};
use recipe_attest::{AmdCollateral, Collateral, Evidence, Product, Rejection, Tee};
use recipe_collateral::{Error, Request, Service, Source};
use tempfile::{TempDir, tempdir};

const PATIENCE: Duration = Duration::from_secs(60);
/// Too short for a second attempt.
const IMPATIENCE: Duration = Duration::from_millis(50);

fn serving(evidence: &Evidence, place: (&str, &str)) -> Mock {
    match evidence.collateral.as_ref().unwrap() {
        Collateral::Intel(intel) => Mock::pccs(evidence.tee, place, intel),
        Collateral::Amd(amd) => Mock::kds(place.0, Some(place.1), amd),
    }
}

fn request(evidence: &Evidence, now: u64) -> Request {
    let evidence = Evidence { collateral: None, ..evidence.clone() };
    Request { evidence, product: None, now, refresh: false }
}

fn renew(request: &Request, mock: &Mock, path: &Path) -> Result<Source, Error> {
    let service = Service::new(&mock.url, PATIENCE, true)?;
    Ok(request.renew(&service, path)?.source)
}

/// A fake TDX machine, its PCCS, and where its collateral goes.
fn platform(machine: Machine) -> (Evidence, Mock, PathBuf, TempDir) {
    let (evidence, dir) = (machine.evidence(&[0; 64]), tempdir().unwrap());
    let mock = serving(&evidence, ("00806F050000", "platform"));
    (evidence, mock, dir.path().join("tdx.json"), dir)
}

#[test]
fn vendors_own_collateral_arrives_byte_for_byte() {
    let milan = "d49554ec717f4e5b0fe6b143bcf0405bd7ae304727edf46603f2a76aef6a3abc15d7af38db757039\
                 029f0efacfd08e244324884738c72b082e2f87a44d541eb6\
                 ?blSPL=3&teeSPL=0&snpSPL=8&ucodeSPL=115";
    let turin = "59790fb1c39f35c1?fmcSPL=1&blSPL=1&teeSPL=1&snpSPL=4&ucodeSPL=81";
    for vectors::Vector { stated, evidence } in vectors::vectors() {
        let place = match stated["name"].as_str().unwrap() {
            "sgx-v3-phala" => ("00A067110000", "processor"),
            "tdx-v5-google" => ("90C06F000000", "platform"),
            "snp-milan-virtee" => ("/vcek/v1/Milan", milan),
            "snp-turin-microsoft" => ("/vcek/v1/Turin", turin),
            _ => continue,
        };
        let (mock, dir) = (serving(&evidence, place), tempdir().unwrap());
        let mut request = request(&evidence, stated["at"].as_u64().unwrap());
        if place.1 == milan {
            let error = renew(&request, &mock, dir.path()).unwrap_err();
            assert!(error.to_string().contains("--product"), "{error}");
            request.product = Some(Product::Milan);
        }
        assert!(matches!(renew(&request, &mock, dir.path()), Ok(Source::Service)), "{place:?}");
        assert_eq!(Collateral::read(evidence.tee, dir.path()).ok(), evidence.collateral);
    }
}

#[test]
fn vlek_comes_from_the_cloud_and_its_chain_and_revocation_list_from_amd() {
    let mut machine = Machine::new(Tee::Snp);
    machine.vlek = true;
    let (evidence, dir) = (machine.evidence(&[0; 64]), tempdir().unwrap());
    let Some(Collateral::Amd(amd)) = &evidence.collateral else { panic!("it is not AMD's") };
    let (mock, mut request) = (Mock::kds("/vlek/v1/Genoa", None, amd), request(&evidence, ISSUED));
    assert!(renew(&request, &mock, dir.path()).unwrap_err().to_string().contains("--vek"));

    let supplied = AmdCollateral { vek: amd.vek.clone(), ..AmdCollateral::default() };
    request.evidence.collateral = Some(supplied.into());
    renew(&request, &mock, dir.path()).unwrap();
    assert_eq!(Collateral::read(Tee::Snp, dir.path()).ok(), evidence.collateral);
}

#[test]
fn busy_or_broken_service_is_asked_again() {
    let (evidence, mock, path, _dir) = platform(Machine::new(Tee::Tdx));
    let faults = [Reply::status(429).with("Retry-After", "0"), Reply::HANG_UP, Reply::status(503)];
    mock.state().faults.extend(faults);
    assert!(matches!(renew(&request(&evidence, ISSUED), &mock, &path), Ok(Source::Service)));
    assert_eq!(mock.state().requests, 3 + 4);
}

#[test]
fn answer_that_waiting_cannot_mend_fails_at_once_and_writes_nothing() {
    for (reply, cause) in [
        (Reply::status(404), "HTTP status 404"),
        (Reply::status(302).with("Location", "elsewhere"), "HTTP status 302"),
        (Reply::status(429).with("Retry-After", "3600"), "HTTP status 429"),
        (Reply::ok(vec![0; 1 << 20]), "not what the vendor's API describes"),
    ] {
        let (evidence, mock, path, _dir) = platform(Machine::new(Tee::Tdx));
        mock.state().faults.push_back(reply);
        let error = renew(&request(&evidence, ISSUED), &mock, &path).unwrap_err();
        assert!(error.to_string().contains(cause), "{error}");
        assert_eq!((mock.state().requests, path.exists()), (1, false));
    }
}

#[test]
fn stored_collateral_serves_until_it_nears_its_end_and_outlasts_an_outage() {
    let (evidence, mock, path, _dir) = platform(Machine::new(Tee::Tdx));
    renew(&request(&evidence, ISSUED), &mock, &path).unwrap();
    assert!(matches!(renew(&request(&evidence, ISSUED + 1), &mock, &path), Ok(Source::Cache)));
    assert_eq!(mock.state().requests, 4);
    let forced = Request { refresh: true, ..request(&evidence, ISSUED) };
    for request in [forced, request(&evidence, EXPIRES - 1)] {
        assert!(matches!(renew(&request, &mock, &path), Ok(Source::Service)));
    }

    mock.state().routes.values_mut().for_each(|reply| *reply = Reply::status(503));
    let during_outage = |now| {
        let service = Service::new(&mock.url, IMPATIENCE, true).unwrap();
        request(&evidence, now).renew(&service, &path).map(|renewal| renewal.source)
    };
    assert!(matches!(during_outage(EXPIRES - 1), Ok(Source::Fallback(_))));
    assert!(matches!(during_outage(EXPIRES + 1), Err(Error::Unavailable { .. })));
}

#[test]
fn collateral_that_does_not_verify_never_replaces_what_is_stored() {
    let (evidence, honest, path, _dir) = platform(Machine::new(Tee::Tdx));
    let (_, hostile, ..) = platform(Machine::counterfeit(Tee::Tdx));
    let request = Request { refresh: true, ..request(&evidence, ISSUED) };
    renew(&request, &honest, &path).unwrap();
    assert!(matches!(renew(&request, &hostile, &path), Err(Error::Rejected(Rejection::Root))));
    assert_eq!(Collateral::read(Tee::Tdx, &path).ok(), evidence.collateral);
}
