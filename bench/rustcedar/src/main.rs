//! Rust Cedar on examples/drive, as the benchmark's peer. bench/rustcedar.go starts it:
//!
//!     rustcedar batched|memory DRIVE_FOLDER POSTGRES_URL
//!
//! Each line of the input has the ids of a user and a document, and an empty line asks for the answers.
//! Each answer is a line with the decision, as `true` or `false`, and the nanoseconds that it took.

mod database;
mod tables;

use std::error::Error;
use std::time::Instant;
use std::{env, fs, io};

use cedar_policy::{Authorizer, Context, Decision, Entities, EntityUid, PolicySet, Request, Schema};

use database::Database;
use tables::{DOCUMENT, USER};

type Result<T> = std::result::Result<T, Box<dyn Error>>;

/// More than the drive's policies need.
const MAX_ROUNDS: u32 = 10;

fn main() -> Result<()> {
    let args: Vec<String> = env::args().collect();
    let [_, mode, folder, url] = args.as_slice() else {
        return Err("usage: rustcedar batched|memory DRIVE_FOLDER POSTGRES_URL".into());
    };
    let policies: PolicySet = fs::read_to_string(format!("{folder}/policies.cedar"))?.parse()?;
    let schema: Schema = fs::read_to_string(format!("{folder}/schema.cedarschema"))?.parse()?;
    let mut database = Database::connect(url)?;
    match mode.as_str() {
        "batched" => answer(|request| Ok(policies.is_authorized_batched(request, &schema, &mut database, MAX_ROUNDS)?)),
        "memory" => {
            let entities = Entities::from_entities(database.load_all()?, Some(&schema))?;
            let authorizer = Authorizer::new();
            answer(|request| Ok(authorizer.is_authorized(request, &policies, &entities).decision()))
        }
        _ => Err(format!("the mode `{mode}` is neither `batched` nor `memory`").into()),
    }
}

/// Reads checks up to an empty line, and only then decides them, so that no check starts by waking the process.
fn answer(mut decide: impl FnMut(&Request) -> Result<Decision>) -> Result<()> {
    let view: EntityUid = r#"Action::"view""#.parse()?;
    let mut requests = Vec::new();
    for line in io::stdin().lines() {
        if let Some((user, document)) = line?.split_once(' ') {
            let (user, document) = (USER.uid(user.parse()?), DOCUMENT.uid(document.parse()?));
            requests.push(Request::new(user, view.clone(), document, Context::empty(), None)?);
            continue;
        }
        let mut answers = String::new();
        for request in requests.drain(..) {
            let start = Instant::now();
            let allowed = decide(&request)? == Decision::Allow;
            let took = start.elapsed().as_nanos();
            answers += &format!("{allowed} {took}\n");
        }
        print!("{answers}");
    }
    Ok(())
}
