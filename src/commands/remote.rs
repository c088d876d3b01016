//! The arguments of every command that talks to a server.

use std::ffi::OsStr;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::Result;
use clap::builder::TypedValueParser;
use clap::error::ErrorKind;
use clap::{Arg, Args, Command};
use lwpir_client::{Address, Client, Proxy, RedirectHost, Settings, State};

use super::Global;
use crate::failure::Usage;
use crate::{files, values};

const MAX_ROOTS_BYTES: usize = 16 << 20;

#[derive(Debug, Args)]
pub struct Remote {
    /// lwpir://FINGERPRINT@HOST:PORT as `serve` prints it, HOST:PORT for a certificate from a CA,
    /// or lwpir+https://FINGERPRINT@HOST/PATH for a site
    #[arg(value_parser = AddressParser)]
    server: Address,
    /// Trust these PEM roots in place of the system's
    #[arg(long, value_name = "FILE", env = "LWPIR_CA", help_heading = "Connection")]
    ca: Option<PathBuf>,
    /// Reach a site through socks5h://HOST:PORT, such as Tor, or http://HOST:PORT [default: from
    /// https_proxy, http_proxy, all_proxy and no_proxy]
    #[arg(long, value_name = "URL", env = "LWPIR_PROXY", hide_env_values = true)]
    #[arg(help_heading = "Connection")]
    proxy: Option<String>,
    /// Follow a site's redirects to this host, which then sees what is asked for: NAME, NAME:PORT
    /// or *.DOMAIN. May be repeated
    #[arg(long, value_name = "HOST", env = "LWPIR_ALLOW_REDIRECT", value_delimiter = ',')]
    #[arg(help_heading = "Connection")]
    allow_redirect: Vec<RedirectHost>,
    /// Give a connection up when the server is silent for this long [default: 5 for a daemon, 30
    /// for a site, 60 through a proxy]
    #[arg(long, value_name = "SECONDS", value_parser = values::seconds, env = "LWPIR_TIMEOUT")]
    #[arg(help_heading = "Connection")]
    timeout: Option<Duration>,
    /// Keep trying for this long when a server that has answered goes out of reach, or a site's
    /// host says that it is busy [default: 90]
    #[arg(long, value_name = "SECONDS", value_parser = values::seconds, help_heading = "Connection")]
    max_outage: Option<Duration>,
    /// Give up on a server that is alive but sends almost nothing for this long [default: 600]
    #[arg(long, value_name = "SECONDS", value_parser = values::seconds, help_heading = "Connection")]
    max_wait: Option<Duration>,
    /// Refuse a larger catalog [default: 256MiB]
    #[arg(long, value_name = "SIZE", value_parser = values::size, help_heading = "Connection")]
    max_catalog: Option<u64>,
}

impl Remote {
    pub fn client(&self, global: &Global, settings: Settings) -> Result<Client> {
        let settings = self.settings(settings)?;
        Ok(Client::new(self.address(), State::on_disk(global.state()?), settings)?)
    }

    pub fn address(&self) -> Address {
        self.server.clone()
    }

    /// `settings`, with all that these flags say.
    pub fn settings(&self, mut settings: Settings) -> Result<Settings> {
        settings.roots =
            self.ca.as_deref().map(|ca| files::read(ca, MAX_ROOTS_BYTES)).transpose()?;
        // clap would repeat a value that it cannot parse, and so show its password.
        let invalid = |cause| Usage(format!("cannot use --proxy: {cause}"));
        settings.proxy = match &self.proxy {
            Some(url) => Some(url.parse().map_err(invalid)?),
            None => Proxy::from_environment(&self.server)?,
        };
        settings.redirect_hosts.clone_from(&self.allow_redirect);
        let usual = match settings.proxy {
            Some(_) => Proxy::TIMEOUT,
            None if self.server.is_site() => Settings::SITE_TIMEOUT,
            None => settings.timeout,
        };
        settings.timeout = self.timeout.unwrap_or(usual);
        settings.max_outage = self.max_outage.unwrap_or(settings.max_outage);
        settings.max_wait = self.max_wait.unwrap_or(settings.max_wait);
        settings.max_catalog = self.max_catalog.unwrap_or(settings.max_catalog);
        Ok(settings)
    }
}

/// Unlike clap's own parser, it does not repeat a wrong address, which may hold a password.
#[derive(Clone)]
struct AddressParser;

impl TypedValueParser for AddressParser {
    type Value = Address;

    fn parse_ref(
        &self,
        command: &Command,
        _: Option<&Arg>,
        text: &OsStr,
    ) -> Result<Address, clap::Error> {
        text.to_string_lossy().parse().map_err(|cause| {
            let message = format!("invalid value for '<SERVER>': {cause}");
            command.clone().error(ErrorKind::ValueValidation, message)
        })
    }
}
