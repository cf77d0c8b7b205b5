//! The loader for batched evaluation: a prepared statement for each entity type, and one round trip for each round.

use std::collections::{HashMap, HashSet};

use cedar_policy::{Entity, EntityLoader, EntityUid};
use futures_util::future::try_join_all;
use tokio::runtime::{Builder, Runtime};
use tokio_postgres::{Client, NoTls, Statement};

use crate::Result;
use crate::tables::{TABLES, Table};

pub struct Database {
    runtime: Runtime,
    client: Client,
    by_ids: Vec<(&'static Table, Statement)>,
}

impl Database {
    pub fn connect(url: &str) -> Result<Self> {
        let runtime = Builder::new_current_thread().enable_all().build()?;
        let (client, connection) = runtime.block_on(tokio_postgres::connect(url, NoTls))?;
        runtime.spawn(connection);
        // Shingle's connections get the same: no planning or compiling for each check, and memory that glibc keeps for reuse.
        let settings = "SET plan_cache_mode = force_generic_plan; SET jit = off; SELECT length(repeat('x', 1000000))";
        runtime.block_on(client.batch_execute(settings))?;
        let mut by_ids = Vec::new();
        for table in TABLES {
            // The subquery makes each id one lookup, whatever number of ids the generic plan expects.
            let sql = format!("SELECT e.* FROM unnest($1::bigint[]) wanted, LATERAL ({} WHERE id = wanted OFFSET 0) e", table.select);
            by_ids.push((table, runtime.block_on(client.prepare(&sql))?));
        }
        Ok(Self { runtime, client, by_ids })
    }

    pub fn load_all(&self) -> Result<Vec<Entity>> {
        let mut entities = Vec::new();
        for table in TABLES {
            for row in self.runtime.block_on(self.client.query(table.select, &[]))? {
                entities.push(table.entity(&row)?);
            }
        }
        Ok(entities)
    }

    async fn load_from(&self, table: &Table, statement: &Statement, uids: &HashSet<EntityUid>) -> Result<Vec<Entity>> {
        let own = uids.iter().filter(|uid| *uid.type_name() == *table.name);
        let ids: Vec<i64> = own.filter_map(|uid| uid.id().unescaped().parse().ok()).collect();
        if ids.is_empty() {
            return Ok(Vec::new());
        }
        self.client.query(statement, &[&ids]).await?.iter().map(|row| table.entity(row)).collect()
    }
}

impl EntityLoader for Database {
    fn load_entities(&mut self, uids: &HashSet<EntityUid>) -> HashMap<EntityUid, Option<Entity>> {
        // The driver pipelines queries that are awaited together.
        let queries = self.by_ids.iter().map(|(table, statement)| self.load_from(table, statement, uids));
        let loaded = self.runtime.block_on(try_join_all(queries)).expect("Cedar's loader has no way to fail");
        let mut entities: HashMap<_, _> = uids.iter().map(|uid| (uid.clone(), None)).collect();
        entities.extend(loaded.into_iter().flatten().map(|entity| (entity.uid(), Some(entity))));
        entities
    }
}
