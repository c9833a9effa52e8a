use serde::{Deserialize, Serialize};

use crate::{AmdTcb, Measurement, TcbStatus, Tee};

/// Why evidence was refused.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, thiserror::Error)]
pub enum Rejection {
    /// The bytes are not evidence of the kind that they claim.
    #[error("the evidence is malformed")]
    Malformed,
    /// The policy allows no build on this kind of TEE.
    #[error("the policy does not accept {0} evidence")]
    Tee(Tee),
    /// The code is not what the owner allowed.
    #[error("measurement {0:.16}… is not in the policy; run the binary that the owner allowed")]
    Measurement(Measurement),
    /// An allowed TDX firmware booted something else.
    #[error("measurement RTMR{0} {1:.16}… is not in the policy; boot the image that it allows")]
    Rtmr(u8, Measurement),
    /// The evidence was made for another handshake: replayed or relayed.
    #[error("the report data differs: the evidence was made for another link or nonce")]
    ReportData,
    /// The verifier was built without the feature `hardware`.
    #[error("this build cannot verify {0} evidence")]
    Unsupported(Tee),
    /// The evidence came without its vendor's collateral.
    #[error("the evidence has no collateral; fetch it with \"recipe attest collateral\"")]
    NoCollateral,
    /// A chain ends elsewhere than at Intel or AMD.
    #[error("a certificate chain does not end at the vendor's pinned root")]
    Root,
    /// A signature, certificate or revocation list speaks against the evidence. The text may come
    /// from a stranger, so it is shown on one line.
    #[error("the evidence does not verify: {}", .0.replace(char::is_control, " "))]
    Invalid(String),
    /// The collateral is too old.
    #[error(
        "the collateral expired at UNIX time {until}, before {needed}; \
         renew it with \"recipe attest collateral\""
    )]
    Expired {
        /// When its first part expired.
        until: u64,
        /// When it had to be valid.
        needed: u64,
    },
    /// The collateral is newer than the verifier's clock.
    #[error("the collateral is not yet valid: it starts at UNIX time {0}")]
    Premature(u64),
    /// The host can read the TEE's memory.
    #[error("the TEE allows debugging, so its host can read it; launch it without debug")]
    Debug,
    /// An unmeasured agent can read the TEE's memory.
    #[error("the TEE allows a migration agent, which can read it; launch it without migration")]
    Migratable,
    /// The report is for another privilege level.
    #[error("the report's VMPL is {0}, which the policy does not allow")]
    Vmpl(u32),
    /// Intel's grade is not allowed.
    #[error("TCB status {0} is not allowed; update the platform, or allow that status")]
    TcbStatus(TcbStatus),
    /// Intel's grade is from too old a revision.
    #[error("TCB evaluation {0} is below the policy's minimum; renew the collateral")]
    TcbEvaluation(u32),
    /// AMD's firmware is too old, or of a product for which the policy has no minimum.
    #[error("TCB version ({0}) meets no minimum in the policy; update the platform")]
    TcbVersion(AmdTcb),
    /// The policy wants AMD's revocation list.
    #[error(
        "the policy requires AMD's revocation list; fetch it with \"recipe attest collateral\""
    )]
    NoCrl,
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_strangers_reason_stays_on_one_line() {
        let shown = Rejection::Invalid("a\nb\u{1b}[2J".to_owned()).to_string();
        assert_eq!(shown, "the evidence does not verify: a b [2J");
    }
}
