//! TLS: whom to trust, how to identify ourselves, and why a handshake failed.

use std::path::Path;
use std::sync::Arc;

use rumqttc::tokio_rustls::TlsConnector;
use rustls::pki_types::pem::{self, PemObject};
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::{AlertDescription as Alert, CertificateError, ClientConfig, Error, RootCertStore};

use crate::config::MqttConfig;

/// Reads the files anew on each call, so that a renewed certificate needs no restart.
pub fn connector(config: &MqttConfig) -> Result<TlsConnector, String> {
    // ring has no post-quantum key exchange, but it is small and cross-builds for every Pi.
    #[allow(deprecated)]
    let provider = rustls::crypto::ring::default_provider();
    let builder = ClientConfig::builder_with_provider(Arc::new(provider))
        .with_safe_default_protocol_versions()
        .map_err(|error| error.to_string())?
        .with_root_certificates(roots(config.ca_file.as_deref())?);
    let client = match (&config.cert_file, &config.key_file) {
        (Some(cert), Some(key)) => {
            let chain = certificates("cert_file", cert)?;
            let secret = PrivateKeyDer::from_pem_file(key)
                .map_err(|error| unreadable("key_file", key, "unencrypted private key", error))?;
            builder.with_client_auth_cert(chain, secret).map_err(|error| {
                format!("key_file {} does not go with cert_file {}: {error}.", key.display(), cert.display())
            })?
        }
        _ => builder.with_no_client_auth(),
    };
    Ok(TlsConnector::from(Arc::new(client)))
}

/// A private authority replaces the system's, so that no public one can vouch for a private broker.
fn roots(ca_file: Option<&Path>) -> Result<RootCertStore, String> {
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(match ca_file {
        Some(path) => certificates("ca_file", path)?,
        None => rustls_native_certs::load_native_certs().certs,
    });
    match ca_file {
        _ if !roots.is_empty() => Ok(roots),
        Some(path) => Err(format!("ca_file {} holds no usable certificate.", path.display())),
        None => Err("this system has no root certificates. Install ca-certificates, or set ca_file.".into()),
    }
}

fn certificates(key: &str, path: &Path) -> Result<Vec<CertificateDer<'static>>, String> {
    CertificateDer::pem_file_iter(path)
        .and_then(Iterator::collect::<Result<Vec<_>, _>>)
        .and_then(|found| if found.is_empty() { Err(pem::Error::NoItemsFound) } else { Ok(found) })
        .map_err(|error| unreadable(key, path, "certificate", error))
}

fn unreadable(key: &str, path: &Path, content: &str, error: pem::Error) -> String {
    match error {
        pem::Error::Io(error) => format!("cannot read {key} {}: {error}.", path.display()),
        _ => format!("{key} {} holds no {content} in PEM form.", path.display()),
    }
}

/// The cause and the cure, if TLS is behind `error`. The words stay the same from one attempt to the next.
pub fn explain(error: &std::io::Error, host: &str) -> Option<String> {
    Some(match error.get_ref()?.downcast_ref::<Error>()? {
        Error::InvalidCertificate(fault) => format!("its certificate {}", certificate_fault(fault, host)),
        Error::AlertReceived(Alert::CertificateRequired) => {
            "it demands a client certificate. Set cert_file and key_file.".into()
        }
        Error::AlertReceived(Alert::CertificateExpired) => {
            "it refused the client certificate as expired. Renew cert_file.".into()
        }
        Error::AlertReceived(
            alert @ (Alert::UnknownCA
            | Alert::BadCertificate
            | Alert::CertificateUnknown
            | Alert::CertificateRevoked
            | Alert::DecryptError),
        ) => {
            format!("it refused the client certificate ({alert:?}). Use a cert_file that the broker trusts.")
        }
        Error::InvalidMessage(_) => {
            "it does not speak TLS on this port. Use mqtt://, or its TLS port.".into()
        }
        other => format!("TLS failed: {other}."),
    })
}

fn certificate_fault(fault: &CertificateError, host: &str) -> String {
    use CertificateError::*;
    match fault {
        NotValidForName | NotValidForNameContext { .. } => format!(
            "is not valid for the name \"{host}\". Use a name from its subjectAltName in url, or issue a new one."
        ),
        Expired | ExpiredContext { .. } => "has expired. Renew it, or correct this machine's clock.".into(),
        NotValidYet | NotValidYetContext { .. } => "is not valid yet. Check this machine's clock.".into(),
        UnknownIssuer | BadSignature => {
            "is not signed by a trusted authority. Set ca_file to the authority's certificate.".into()
        }
        other => format!("is refused: {other}. It must be an X.509 v3 server certificate signed by a CA."),
    }
}
