//! The certificate that the admin server shows, and the rules for replacing it.

use std::sync::Arc;
use std::time::SystemTime;

use rustls::ServerConfig;
use rustls::pki_types::PrivatePkcs8KeyDer;
use rustls::sign::{CertifiedKey, SingleCertAndKey};

use super::files::{CredentialFile, TlsContents};
use super::{Credential, CredentialProblem};
use crate::api::PLACEHOLDER_ISSUER;
use crate::certificates::{self, CertificateDetails, Fault, PairFault, ServerIdentity};
use crate::input::{Problem, Severity};

/// What the files of `rack.tls` hold: a certificate that can be served, or the reason why not.
pub type Offered = Result<Arc<ServerCertificate>, Box<Problem>>;

/// A certificate that is ready to be served.
pub struct ServerCertificate {
    pub config: Arc<ServerConfig>,
    pub details: CertificateDetails,
    file: CredentialFile,
}

/// A new configuration is built for each certificate, so no session outlives the certificate that
/// it was made with.
fn server_config(key: Arc<CertifiedKey>) -> Result<Arc<ServerConfig>, rustls::Error> {
    let mut config = ServerConfig::builder_with_provider(certificates::provider())
        .with_safe_default_protocol_versions()?
        .with_no_client_auth()
        .with_cert_resolver(Arc::new(SingleCertAndKey::from(key)));
    config.alpn_protocols = vec![b"http/1.1".to_vec(), b"http/1.0".to_vec()];
    Ok(Arc::new(config))
}

impl ServerCertificate {
    pub(super) fn load(TlsContents { cert, key }: &TlsContents) -> Offered {
        let identity = ServerIdentity::parse(cert.bytes()?, key.bytes()?).map_err(|fault| {
            let (file, Fault { problem, remedy }) = match fault {
                PairFault::Certificate(fault) => (cert, fault),
                PairFault::Key(fault) => (key, fault),
            };
            file.problem(&problem, &remedy)
        })?;
        let config = server_config(identity.certified_key).map_err(|error| {
            cert.problem(&format!("cannot be served: {error}"), "make a new certificate")
        })?;
        Ok(Arc::new(Self { config, details: identity.details, file: cert.clone() }))
    }

    fn is_valid_at(&self, now: SystemTime) -> bool {
        self.details.check_dates(now).is_ok()
    }
}

/// The error of files that cannot be served, or a warning about the certificate's dates.
///
/// The dates give only a warning, because it may be this PC's clock that is wrong. A PC with a flat
/// clock battery starts years in the past, and its clients still accept the certificate.
pub fn problem(offered: &Offered, now: SystemTime) -> Option<CredentialProblem> {
    let problem = match offered {
        Err(problem) => Problem::clone(problem),
        Ok(certificate) => {
            let Fault { problem, remedy } = certificate.details.check_dates(now).err()?;
            Problem { severity: Severity::Warning, ..certificate.file.problem(&problem, &remedy) }
        }
    };
    Some(CredentialProblem { credential: Credential::Certificate, problem })
}

/// A self-signed certificate that no client trusts, for a rack that has no usable one.
///
/// Kubernetes checks no certificate in its probes, but it stops a pod whose probes fail. With this
/// certificate they still succeed, so a bad Secret does not stop the modules.
fn placeholder() -> anyhow::Result<Arc<ServerConfig>> {
    let key = rcgen::KeyPair::generate()?;
    let mut fields = rcgen::CertificateParams::new(["modrack.invalid".to_owned()])?;
    fields.distinguished_name.push(rcgen::DnType::CommonName, PLACEHOLDER_ISSUER);
    let chain = vec![fields.self_signed(&key)?.der().clone()];
    let key = PrivatePkcs8KeyDer::from(key.serialize_der()).into();
    Ok(server_config(Arc::new(CertifiedKey::from_der(chain, key, &certificates::provider())?))?)
}

/// Whether the admin server speaks HTTPS, and with which certificate.
#[derive(Clone, Default)]
pub enum Https {
    /// The configuration has no `rack.tls`.
    #[default]
    Off,
    On(Arc<ServerCertificate>),
    /// The files have not been usable since HTTPS was turned on. This holds the placeholder, if one
    /// could be made.
    NoCertificate(Option<Arc<ServerConfig>>),
}

impl Https {
    /// The state after the files have been read. A certificate in use is never given up for files
    /// that cannot be served, and a valid one is not given up for one that is out of date.
    pub(super) fn updated(&self, offered: Option<&Offered>, now: SystemTime) -> Self {
        match (offered, self) {
            (None, _) => Self::Off,
            (Some(Ok(new)), Self::On(old)) if old.is_valid_at(now) && !new.is_valid_at(now) => {
                self.clone()
            }
            (Some(Ok(new)), _) => Self::On(new.clone()),
            (Some(Err(_)), Self::On(_) | Self::NoCertificate(Some(_))) => self.clone(),
            (Some(Err(_)), _) => Self::NoCertificate(placeholder().ok()),
        }
    }

    /// The certificate in use. The placeholder does not count.
    pub fn certificate(&self) -> Option<&Arc<ServerCertificate>> {
        if let Self::On(certificate) = self { Some(certificate) } else { None }
    }

    /// What the server does while the files have a problem, as a sentence.
    pub(super) fn state(&self) -> String {
        match self.certificate() {
            Some(certificate) => {
                let end = certificates::date(certificate.details.not_after);
                format!("HTTPS uses the certificate that is valid until {end}")
            }
            None => "The modules run, but the API and the status page are closed".to_owned(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn start_of(year: i32) -> SystemTime {
        humantime::parse_rfc3339(&format!("{year}-01-01T00:00:01Z")).unwrap()
    }

    fn valid(from: i32, until: i32) -> Offered {
        let key = rcgen::KeyPair::generate().unwrap();
        let mut fields = rcgen::CertificateParams::new(["rack.test".to_owned()]).unwrap();
        fields.not_before = rcgen::date_time_ymd(from, 1, 1);
        fields.not_after = rcgen::date_time_ymd(until, 1, 1);
        let file = |bytes| CredentialFile { path: "a".into(), key: None, content: Ok(bytes) };
        let cert = file(fields.self_signed(&key).unwrap().der().to_vec());
        ServerCertificate::load(&TlsContents { cert, key: file(key.serialize_der()) })
    }

    fn serves(https: &Https, offered: &Offered) -> bool {
        Arc::ptr_eq(https.certificate().unwrap(), offered.as_ref().ok().unwrap())
    }

    #[test]
    fn a_certificate_that_is_not_yet_valid_waits_for_its_date() {
        let old = valid(2030, 2033);
        let new = valid(2032, 2035);
        let https = Https::Off.updated(Some(&old), start_of(2031));
        let early = https.updated(Some(&new), start_of(2031));
        assert!(serves(&early, &old));
        assert!(serves(&early.updated(Some(&new), start_of(2032)), &new));
    }

    #[test]
    fn a_wrong_clock_gives_a_warning_and_the_certificate_is_served() {
        let offered = valid(2030, 2033);
        for (year, says) in [(2000, "not valid until 2030-01-01"), (2040, "expired at 2033-01-01")]
        {
            assert!(serves(&Https::Off.updated(Some(&offered), start_of(year)), &offered));
            let found = problem(&offered, start_of(year)).unwrap().problem;
            assert!(!found.is_error() && found.message.contains(says), "{found}");
        }
        assert_eq!(problem(&offered, start_of(2031)), None);
    }
}
