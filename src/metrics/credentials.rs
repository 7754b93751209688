//! The metrics of the admin server's tokens and certificate.

use std::time::UNIX_EPOCH;

use super::families::MetricFamilies;
use crate::credentials::{Credential, Credentials};

/// Adds the certificate's end date, and whether each credential's file is in order.
pub fn collect(out: &mut MetricFamilies, credentials: &Credentials) {
    let end = credentials.https.certificate().map(|certificate| certificate.details.not_after);
    out.gauge(
        (
            "certificate_expiry_timestamp_seconds",
            "When the certificate that HTTPS uses expires, in Unix time. It is 0 without one.",
        ),
        &[],
        end.and_then(|end| end.duration_since(UNIX_EPOCH).ok()).unwrap_or_default().as_secs_f64(),
    );
    for credential in Credential::ALL {
        out.gauge(
            ("credential_problem", "Whether the file of a token or certificate has a problem."),
            &[("credential", credential.label())],
            credentials.problems.iter().any(|found| found.credential == credential),
        );
    }
}
