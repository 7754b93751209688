//! Finds the certificates or the private key in a file, which may be PEM text or binary DER.

use rustls::pki_types::pem::{self, PemObject};
use rustls::pki_types::{CertificateDer, PrivateKeyDer};

use super::{CertificateDetails, Fault, provider};
use crate::input;

const BEGIN: &str = "-----BEGIN ";
/// The first byte of every DER certificate and key. It is the tag of an ASN.1 sequence.
const DER_SEQUENCE: u8 = 0x30;

/// The file as plain PEM text, or `None` if it is not PEM.
///
/// The PEM reader wants ASCII with each marker at the start of a line. A file that was saved on
/// Windows, pasted with its indentation, or joined to one that has no last line feed is not so.
fn pem_text(file: &[u8]) -> Option<String> {
    let text = input::decode(file);
    let lines = text.contains(BEGIN).then(|| text.replace(BEGIN, &format!("\n{BEGIN}")))?;
    Some(lines.lines().flat_map(|line| [line.trim(), "\n"]).collect())
}

fn damaged() -> Fault {
    Fault::new(
        "is damaged or cut short",
        "copy it again, with its BEGIN and END lines and all the lines between them",
    )
}

/// The fault of a file that is neither PEM nor the `wanted` thing in DER.
fn unknown_format(file: &[u8], wanted: &str) -> Fault {
    if input::decode(file).trim().is_empty() {
        Fault::new("is empty", format!("put the {wanted} in it"))
    } else if file.first() == Some(&DER_SEQUENCE) {
        Fault::new(
            format!("is binary, but is not a plain {wanted} in DER format"),
            "if it is encrypted, or is a .pfx, .p12 or .p7b file, convert it to PEM with openssl",
        )
    } else {
        Fault::new(
            format!("has no {wanted}"),
            "name a PEM file, which has a line that starts with -----BEGIN",
        )
    }
}

/// Every certificate in a file, in the file's order. There is at least one.
pub fn certificates(file: &[u8]) -> Result<Vec<CertificateDer<'static>>, Fault> {
    let has_key = || {
        Fault::new(
            "has a private key but no certificate",
            "name the certificate's file here; the two files may be swapped",
        )
    };
    let Some(text) = pem_text(file) else {
        return match CertificateDetails::of(file) {
            Ok(_) => Ok(vec![file.to_vec().into()]),
            Err(_) if private_key(file).is_ok() => Err(has_key()),
            Err(_) => Err(unknown_format(file, "certificate")),
        };
    };
    let found: Result<Vec<_>, _> = CertificateDer::pem_slice_iter(text.as_bytes()).collect();
    let found = found.map_err(|_| damaged())?;
    if !found.is_empty() {
        Ok(found)
    } else if text.contains("PRIVATE KEY-----") {
        Err(has_key())
    } else if text.contains("CERTIFICATE REQUEST-----") {
        Err(Fault::new(
            "has a request for a certificate, and not the certificate",
            "have the CA sign the request, and name the file that the CA returns",
        ))
    } else {
        Err(Fault::new("has no certificate", "name a file that has a BEGIN CERTIFICATE line"))
    }
}

/// The first private key in a file. No fault quotes the file's content.
pub fn private_key(file: &[u8]) -> Result<PrivateKeyDer<'static>, Fault> {
    let has_certificate = || {
        Fault::new(
            "has a certificate but no private key",
            "name the key's file here; the two files may be swapped",
        )
    };
    let Some(text) = pem_text(file) else {
        if CertificateDetails::of(file).is_ok() {
            return Err(has_certificate());
        }
        // The first bytes of a PKCS #12 file pass for those of a key, so the key is tried as well.
        let loads =
            |key: &PrivateKeyDer| provider().key_provider.load_private_key(key.clone_key()).is_ok();
        let key = PrivateKeyDer::try_from(file.to_vec()).ok().filter(loads);
        return key.ok_or_else(|| unknown_format(file, "private key"));
    };
    // PKCS #8 says so in the BEGIN line, and OpenSSL's older format in a header below that line.
    if text.contains("ENCRYPTED PRIVATE KEY-----") || text.contains("Proc-Type: 4,ENCRYPTED") {
        return Err(Fault::new(
            "has a key that is encrypted with a passphrase",
            "write a copy without one: openssl pkey -in OLD.key -out NEW.key",
        ));
    }
    PrivateKeyDer::from_pem_slice(text.as_bytes()).map_err(|error| match error {
        pem::Error::NoItemsFound if text.contains("CERTIFICATE-----") => has_certificate(),
        pem::Error::NoItemsFound => Fault::new(
            "has no private key for TLS",
            "name a file that has a BEGIN PRIVATE KEY line",
        ),
        _ => damaged(),
    })
}
