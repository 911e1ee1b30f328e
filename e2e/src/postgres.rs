//! This machine's PostgreSQL, in a pod that is named `postgres`.

use std::path::Path;

use serde_json::json;

use crate::{command::Output, world::World};

/// Debian does not put all of PostgreSQL's programs on the PATH.
const SET_PATH: &str = "PATH=$(ls -d /usr/lib/postgresql/*/bin | tail -n 1):$PATH";

const START_SERVER: &str = "\
initdb -A trust -U postgres --no-sync --no-locale -E UTF8 -D /data/db &&
echo 'host all all all trust' >>/data/db/pg_hba.conf &&
exec postgres -D /data/db -F -h '*' -k /data";

impl World {
    /// Starts PostgreSQL with an empty database, and creates a Secret with its `DATABASE_URL`. The
    /// server sees `shared_folder` at `/shared`.
    pub async fn start_postgres(&self, secret: &str, shared_folder: &Path) {
        let script = format!("{SET_PATH}\n{START_SERVER}");
        let probe = json!({"tcpSocket": {"port": 5432}});
        let address = self
            .start_script_pod("postgres", &script, shared_folder, probe)
            .await;
        let setting = format!("DATABASE_URL=postgres://postgres@{address}");
        let create_secret = format!("create secret generic {secret} --from-literal={setting}");
        self.kubectl(&create_secret).await;
    }

    /// Runs SQL statements, asserts that they succeeded, and returns the rows, each with `|`
    /// between its columns.
    pub async fn sql(&self, statements: &str) -> Vec<String> {
        let printed = self.try_sql(statements).await.ok();
        printed.lines().map(String::from).collect()
    }

    /// Runs SQL statements up to the first that fails, and leaves it to the caller to check the
    /// result.
    pub async fn try_sql(&self, statements: &str) -> Output {
        let psql = "psql --quiet --no-align --tuples-only --set=ON_ERROR_STOP=1";
        self.run_postgres_client(psql, statements).await
    }

    /// Runs one of PostgreSQL's clients, such as `pgbench`, in the server's pod. The shell reads
    /// `command`, and `input` is its standard input.
    pub async fn run_postgres_client(&self, command: &str, input: &str) -> Output {
        let script = format!(
            "{SET_PATH}\n\
             PGHOST=/data PGUSER=postgres {command} <<'END_OF_INPUT'\n\
             {input}\n\
             END_OF_INPUT\n"
        );
        self.try_kubectl("exec -i postgres -- sh", &script).await
    }
}
