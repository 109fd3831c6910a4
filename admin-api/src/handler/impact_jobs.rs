//! The impact analyses that run in the background.

use std::{collections::VecDeque, sync::Arc};

use parking_lot::Mutex;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use tiergate_audit::ImpactReport;
use tiergate_policies::Subject;

use crate::json::Object;

const MAX_KEPT: usize = 32;

#[derive(Debug, Clone, Default, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct ImpactStatus {
    pub id: String,
    pub rows_read: u64,
    pub rows: u64,
    #[schemars(with = "Option<Object>")]
    pub report: Option<ImpactReport>,
    pub error: Option<String>,
}

type Job = (Subject, Arc<Mutex<ImpactStatus>>);

/// The latest analyses, each with who asked. They last until the gateway stops.
#[derive(Clone, Default)]
pub struct Impacts {
    own: Arc<Mutex<VecDeque<Job>>>,
    of_other_nodes: Arc<Mutex<VecDeque<(Subject, ImpactStatus)>>>,
}

impl Impacts {
    /// Those that this gateway runs.
    pub fn own(&self) -> Vec<(Subject, ImpactStatus)> {
        self.own.lock().iter().map(|(asker, status)| (asker.clone(), status.lock().clone())).collect()
    }

    /// One that another node runs.
    pub fn adopt(&self, asker: Subject, status: ImpactStatus) {
        let mut others = self.of_other_nodes.lock();
        others.retain(|(_, known)| known.id != status.id);
        others.push_front((asker, status));
        others.truncate(MAX_KEPT);
    }

    pub(crate) fn add(&self, asker: Subject, status: Arc<Mutex<ImpactStatus>>) {
        let mut own = self.own.lock();
        own.push_front((asker, status));
        own.truncate(MAX_KEPT);
    }

    /// It may run on any node.
    pub(crate) fn find(&self, id: &str) -> Option<(Subject, ImpactStatus)> {
        let others = self.of_other_nodes.lock().clone();
        self.own().into_iter().chain(others).find(|(_, status)| status.id == id)
    }

    pub(crate) fn running(&self) -> usize {
        let is_running = |status: &ImpactStatus| status.report.is_none() && status.error.is_none();
        self.own.lock().iter().filter(|(_, status)| is_running(&status.lock())).count()
    }
}
