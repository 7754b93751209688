//! Decides whether a rack's certificate is to be trusted, and says in words why it is not.

use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::SystemTime;

use anyhow::{anyhow, ensure};
use rustls::client::WebPkiServerVerifier;
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::{
    CertificateError, ClientConfig, DigitallySignedStruct, Error, InvalidMessage, OtherError,
    RootCertStore, SignatureScheme,
};

use crate::api::PLACEHOLDER_ISSUER;
use crate::certificates::{self, CertificateDetails};
use crate::input;
use crate::output::escaped;

/// The settings for a TLS client that trusts the CAs in `ca_file`, or else those of the system.
pub fn client_config(ca_file: Option<&Path>) -> anyhow::Result<Arc<ClientConfig>> {
    let mut roots = RootCertStore::empty();
    if let Some(path) = ca_file {
        let file = format!("the CA file {}", path.display());
        let bytes =
            input::read_small(path).map_err(|why| anyhow!("{file} cannot be read: {why}"))?;
        let found = certificates::certificates(&bytes).map_err(|why| anyhow!("{file} {why}"))?;
        roots.add_parsable_certificates(found);
        ensure!(!roots.is_empty(), "{file} has a damaged certificate; copy the file again");
    } else {
        roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
        ensure!(!roots.is_empty(), "this PC trusts no CA; name the rack's CA with --ca-file");
    }
    let provider = certificates::provider();
    let checks = WebPkiServerVerifier::builder_with_provider(roots.into(), provider.clone());
    let verifier = ExplainingVerifier { checks: checks.build()?, ca_file: ca_file.map(Into::into) };
    let config = ClientConfig::builder_with_provider(provider)
        .with_safe_default_protocol_versions()?
        .dangerous()
        .with_custom_certificate_verifier(Arc::new(verifier))
        .with_no_client_auth();
    Ok(Arc::new(config))
}

/// Why a TLS handshake failed, or `None` if `error` is not an error of TLS.
pub fn explain(error: &io::Error) -> Option<String> {
    Some(match error.get_ref()?.downcast_ref()? {
        Error::InvalidCertificate(CertificateError::Other(why)) => escaped(&why.to_string()),
        Error::InvalidMessage(InvalidMessage::InvalidContentType) => {
            "it does not speak HTTPS; write http://, or set rack.tls on the rack".to_owned()
        }
        other => other.to_string(),
    })
}

/// Leaves every decision to rustls's own checks, and only rewords their refusals. Those do not have
/// the certificate, which is needed to name its CA and its hosts.
#[derive(Debug)]
struct ExplainingVerifier {
    checks: Arc<WebPkiServerVerifier>,
    ca_file: Option<PathBuf>,
}

impl ExplainingVerifier {
    fn reason(&self, error: &Error, certificate: &[u8], asked: &ServerName) -> Option<String> {
        let details = CertificateDetails::of(certificate).ok()?;
        if details.issuer == format!("CN={PLACEHOLDER_ISSUER}") {
            return Some("the rack has no usable certificate; its log says why".to_owned());
        }
        let own_fault = details.check_for_server().and(details.check_dates(SystemTime::now()));
        if let Err(fault) = own_fault {
            return Some(format!("the server's certificate file {fault}"));
        }
        let Error::InvalidCertificate(error) = error else { return None };
        let issuer = input::quoted(&details.issuer);
        match error {
            CertificateError::NotValidForName | CertificateError::NotValidForNameContext { .. } => {
                Some(format!(
                    "its certificate is for {}, and not for {}; use one of those in --url or \
                     --server-name",
                    details.names.join(", "),
                    asked.to_str()
                ))
            }
            // A bad signature means that a trusted CA has the same name but another key.
            CertificateError::UnknownIssuer | CertificateError::BadSignature => {
                let whom = match &self.ca_file {
                    Some(file) => format!("is not the CA in {}", file.display()),
                    None => "this PC does not trust".to_owned(),
                };
                Some(format!(
                    "its certificate was signed by {issuer}, which {whom}; name that CA's \
                     certificate with --ca-file"
                ))
            }
            other => Some(format!("its certificate, or that of its CA, is refused: {other}")),
        }
    }
}

impl ServerCertVerifier for ExplainingVerifier {
    fn verify_server_cert(
        &self,
        certificate: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        name: &ServerName<'_>,
        ocsp_response: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        let checked =
            self.checks.verify_server_cert(certificate, intermediates, name, ocsp_response, now);
        checked.map_err(|error| match self.reason(&error, certificate, name) {
            Some(why) => {
                CertificateError::Other(OtherError(Arc::new(io::Error::other(why)))).into()
            }
            None => error,
        })
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        self.checks.verify_tls12_signature(message, certificate, signature)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        self.checks.verify_tls13_signature(message, certificate, signature)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.checks.supported_verify_schemes()
    }
}
