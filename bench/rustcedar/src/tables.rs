//! How each entity type is read. Cedar checks an entity against the schema, so it needs every attribute.

use std::sync::LazyLock;

use cedar_policy::{Entity, EntityId, EntityTypeName, EntityUid, RestrictedExpression as Value};
use tokio_postgres::Row;

use crate::Result;

pub struct Table {
    pub name: LazyLock<EntityTypeName>,
    /// Selects the id, the ids of all ancestors, and the attributes, from a table that goes by the name t.
    pub select: &'static str,
    ancestors: Option<&'static Table>,
    attributes: fn(&Row) -> Vec<(&'static str, Value)>,
}

pub static TABLES: [&Table; 5] = [&ORG, &GROUP, &FOLDER, &USER, &DOCUMENT];

/// The SQL for an array of the rows that `$start` selects, and all rows above them in `$table`.
macro_rules! ancestors {
    ($start:literal, $table:literal) => {
        concat!(
            "ARRAY(WITH RECURSIVE above (id) AS (SELECT ",
            $start,
            " UNION SELECT (SELECT parent_id FROM ",
            $table,
            " WHERE id = a.id) FROM above a WHERE a.id IS NOT NULL) SELECT id FROM above WHERE id IS NOT NULL)"
        )
    };
}

static ORG: Table = Table {
    name: LazyLock::new(|| type_name("Org")),
    select: "SELECT id, NULL, name, suspended FROM orgs t",
    ancestors: None,
    attributes: |row| vec![("name", Value::new_string(row.get(2))), ("suspended", Value::new_bool(row.get(3)))],
};

static GROUP: Table = Table {
    name: LazyLock::new(|| type_name("Group")),
    select: concat!("SELECT id, ", ancestors!("t.parent_id", "teams"), " FROM teams t"),
    ancestors: Some(&GROUP),
    attributes: |_| vec![],
};

static FOLDER: Table = Table {
    name: LazyLock::new(|| type_name("Folder")),
    select: concat!("SELECT id, ", ancestors!("t.parent_id", "folders"), ", name, viewers_id FROM folders t"),
    ancestors: Some(&FOLDER),
    attributes: |row| vec![("name", Value::new_string(row.get(2))), ("viewers", GROUP.reference(row.get(3)))],
};

pub static USER: Table = Table {
    name: LazyLock::new(|| type_name("User")),
    select: concat!(
        "SELECT id, ",
        ancestors!("team_id FROM memberships WHERE user_id = t.id", "teams"),
        ", name, profile, org_id, level, ARRAY(SELECT folder_id FROM folder_shares WHERE user_id = t.id) FROM users t"
    ),
    ancestors: Some(&GROUP),
    attributes: |row| {
        vec![
            ("name", Value::new_string(row.get(2))),
            ("profile", Value::new_string(row.get(3))),
            ("org", ORG.reference(row.get(4))),
            ("level", Value::new_long(row.get(5))),
            ("sharedFolders", FOLDER.references(row.get(6))),
        ]
    },
};

pub static DOCUMENT: Table = Table {
    name: LazyLock::new(|| type_name("Document")),
    select: concat!(
        "SELECT id, ",
        ancestors!("t.folder_id", "folders"),
        ", title, body, owner_id, folder_id, is_public, classification,
        ARRAY(SELECT user_id FROM document_readers WHERE document_id = t.id) FROM documents t"
    ),
    ancestors: Some(&FOLDER),
    attributes: |row| {
        vec![
            ("title", Value::new_string(row.get(2))),
            ("body", Value::new_string(row.get(3))),
            ("owner", USER.reference(row.get(4))),
            ("folder", FOLDER.reference(row.get(5))),
            ("public", Value::new_bool(row.get(6))),
            ("classification", Value::new_long(row.get(7))),
            ("readers", USER.references(row.get(8))),
        ]
    },
};

fn type_name(name: &str) -> EntityTypeName {
    name.parse().expect("the name is an identifier")
}

impl Table {
    pub fn uid(&self, id: i64) -> EntityUid {
        EntityUid::from_type_name_and_id(self.name.clone(), EntityId::new(id.to_string()))
    }

    pub fn entity(&self, row: &Row) -> Result<Entity> {
        let attributes = (self.attributes)(row).into_iter().map(|(name, value)| (name.to_owned(), value));
        let ancestors = self.ancestors.iter().flat_map(|table| row.get::<_, Vec<i64>>(1).into_iter().map(|id| table.uid(id)));
        Ok(Entity::new_with_tags(self.uid(row.get(0)), attributes, ancestors, [])?)
    }

    fn reference(&self, id: i64) -> Value {
        Value::new_entity_uid(self.uid(id))
    }

    fn references(&self, ids: Vec<i64>) -> Value {
        Value::new_set(ids.into_iter().map(|id| self.reference(id)))
    }
}
