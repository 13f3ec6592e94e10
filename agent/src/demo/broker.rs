//! An MQTT broker inside the demo, for this machine only.

use std::net::Ipv4Addr;

use rmqtt::context::ServerContext;
use rmqtt::net::Builder;
use rmqtt::server::MqttServer;

use crate::config::BrokerUrl;

/// Serves until the runtime ends, on a free port if `usual` is taken.
pub async fn start(usual: u16) -> Result<BrokerUrl, String> {
    let failed = |error| format!("cannot start the demo's broker: {error}. Give your own with --broker.");
    let bind = |port| {
        Builder::new().laddr((Ipv4Addr::LOCALHOST, port).into()).reuseaddr(Some(true)).nodelay(true).bind()
    };
    let listener = bind(usual).or_else(|_| bind(0)).and_then(|listener| listener.tcp()).map_err(failed)?;
    let port = listener.local_addr().map_err(failed)?.port();
    // With the check on, it turns clients away whenever the machine is loaded.
    let context = ServerContext::new().busy_check_enable(false).build().await;
    rmqtt_retainer::register(&context, true, false).await.map_err(failed)?;
    tokio::spawn(MqttServer::new(context).listener_by_id(listener, port).build().run());
    Ok(BrokerUrl { tls: false, host: Ipv4Addr::LOCALHOST.to_string(), port })
}
