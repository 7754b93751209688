//! What one certificate says about itself, and whether a server can use it.

use std::net::IpAddr;
use std::time::{SystemTime, UNIX_EPOCH};

use x509_cert::der::Decode;
use x509_cert::der::oid::db::rfc5280::ID_KP_SERVER_AUTH;
use x509_cert::ext::pkix::name::GeneralName;
use x509_cert::ext::pkix::{BasicConstraints, ExtendedKeyUsage, SubjectAltName};
use x509_cert::{Certificate, Version};

use super::Fault;

/// The fields of a certificate that decide whether a client accepts it.
#[derive(Clone, Debug)]
pub struct CertificateDetails {
    /// The name of the CA that signed it, such as `CN=Plant CA`.
    pub issuer: String,
    /// The host names and IP addresses that it is valid for.
    pub names: Vec<String>,
    pub not_before: SystemTime,
    pub not_after: SystemTime,
    is_version_3: bool,
    is_ca: bool,
    /// Its extended key usage includes servers, or it has no such limit.
    allows_servers: bool,
}

/// A time in UTC, as messages about certificates show it.
pub fn date(time: SystemTime) -> String {
    humantime::format_rfc3339_seconds(time.max(UNIX_EPOCH)).to_string()
}

fn host_or_address(name: &GeneralName) -> Option<String> {
    match name {
        GeneralName::DnsName(host) => Some(host.to_string()),
        GeneralName::IpAddress(address) => {
            let bytes = address.as_bytes();
            let v4 = <[u8; 4]>::try_from(bytes).map(IpAddr::from);
            let address = v4.or_else(|_| <[u8; 16]>::try_from(bytes).map(IpAddr::from));
            address.ok().map(|address| address.to_string())
        }
        _ => None,
    }
}

impl CertificateDetails {
    /// Reads a certificate in DER format.
    pub fn of(der: &[u8]) -> Result<Self, Fault> {
        Self::decode(der).map_err(|error| {
            Fault::new(format!("has a damaged certificate ({error})"), "copy the file again")
        })
    }

    fn decode(der: &[u8]) -> x509_cert::der::Result<Self> {
        let certificate = Certificate::from_der(der)?;
        let fields = certificate.tbs_certificate();
        let names = fields.get_extension::<SubjectAltName>()?.map(|(_, names)| names.0);
        let constraints = fields.get_extension::<BasicConstraints>()?;
        let usages = fields.get_extension::<ExtendedKeyUsage>()?;
        Ok(Self {
            issuer: fields.issuer().to_string(),
            names: names.iter().flatten().filter_map(host_or_address).collect(),
            not_before: UNIX_EPOCH + fields.validity().not_before.to_unix_duration(),
            not_after: UNIX_EPOCH + fields.validity().not_after.to_unix_duration(),
            is_version_3: fields.version() == Version::V3,
            is_ca: constraints.is_some_and(|(_, constraints)| constraints.ca),
            allows_servers: usages.is_none_or(|(_, usages)| usages.0.contains(&ID_KP_SERVER_AUTH)),
        })
    }

    /// Refuses a certificate that clients do not accept from a server. The shortest OpenSSL
    /// commands make the first three kinds.
    pub fn check_for_server(&self) -> Result<(), Fault> {
        let (problem, remedy) = if !self.is_version_3 {
            (
                "has a version 1 certificate, which cannot list the names of its server",
                "sign it again with a subjectAltName extension, which makes it version 3",
            )
        } else if self.is_ca {
            (
                "starts with the certificate of a CA, and not of a server",
                "put the server's own certificate first, or make one with \
                 basicConstraints=CA:FALSE",
            )
        } else if self.names.is_empty() {
            (
                "has a certificate that lists no host name or IP address",
                "make it again with a subjectAltName extension, because clients ignore the CN",
            )
        } else if !self.allows_servers {
            (
                "has a certificate that is not meant for a server",
                "make it again with extendedKeyUsage=serverAuth",
            )
        } else {
            return Ok(());
        };
        Err(Fault::new(problem, remedy))
    }

    /// Checks that `now` lies between the certificate's dates. The fault does not quote `now`, so
    /// that it stays the same from one check to the next.
    pub fn check_dates(&self, now: SystemTime) -> Result<(), Fault> {
        if now > self.not_after {
            let problem = format!("has a certificate that expired at {}", date(self.not_after));
            Err(Fault::new(problem, "renew it, or correct this PC's clock"))
        } else if now < self.not_before {
            let start = date(self.not_before);
            let problem = format!("has a certificate that is not valid until {start}");
            Err(Fault::new(problem, "wait until then, or correct this PC's clock"))
        } else {
            Ok(())
        }
    }
}
