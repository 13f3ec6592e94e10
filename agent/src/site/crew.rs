//! A plugin's worker with the stations that it serves.

use busloom_plugin_api::Time;

use super::Site;
use crate::catalog::PluginSource;
use crate::worker::{Enforcement, Worker, WorkerEvent};

pub(super) struct Crew {
    pub worker: Worker,
    pub source: PluginSource,
    /// The process id and what confines it, while there is a process that has loaded the plugin.
    pub process: Option<(u32, Enforcement)>,
}

impl Site {
    pub(super) fn on_worker(&mut self, now: Time, id: u32, event: WorkerEvent) {
        // A worker speaks only for the instances that it was given.
        let station_of = |instance| {
            let station = *self.instances.get(&instance)?;
            (self.stations.get(&station)?.crew == id).then_some(station)
        };
        match event {
            WorkerEvent::Acted { instance, actions } => {
                let Some(station) = station_of(instance) else { return };
                for action in actions {
                    if self.instances.contains_key(&instance) {
                        self.act(now, station, action);
                    }
                }
                self.attend(now, station);
            }
            WorkerEvent::Broken { instance, reason } => {
                let Some(station) = station_of(instance) else { return };
                self.break_driver(now, station, &reason);
                self.attend(now, station);
            }
            WorkerEvent::Ready { pid, enforcement } => {
                self.crews.entry(id).and_modify(|crew| {
                    tracing::debug!("plugin {} runs as process {pid}, with {enforcement}", crew.source.name);
                    crew.process = Some((pid, enforcement));
                });
                self.stations_of(id).into_iter().for_each(|station| self.attend(now, station));
            }
            WorkerEvent::Ended { reason } => {
                let Some(crew) = self.crews.get_mut(&id) else { return };
                crew.process = None;
                self.watch.iter_mut().for_each(|watch| watch.worker_ended(id, &reason));
                let offline = format!("the plugin {} ended and is started again: {reason}", crew.source.name);
                for station in self.stations_of(id) {
                    self.close_driver(now, station, &reason);
                    self.stations.entry(station).and_modify(|station| station.equipment.lose(now, &offline));
                    self.attend(now, station);
                }
            }
        }
    }

    fn stations_of(&self, crew: u32) -> Vec<u32> {
        self.stations.iter().filter(|(_, station)| station.crew == crew).map(|(id, _)| *id).collect()
    }
}
