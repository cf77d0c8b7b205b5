package capture

import (
	_ "embed" // For the script.
	"strconv"
	"strings"
)

//go:embed install.sql.tmpl
var installScript string

const checkPublications = `
DECLARE
    publication text;
BEGIN
    FOR publication IN SELECT pubname FROM pg_publication_tables WHERE schemaname = '{schema}' AND pubname <> ALL ({allowed}) LOOP
        RAISE EXCEPTION 'the publication % takes in the tables of {schema}, and logical replication would stop at a subscriber that lacks them. '
            'Nothing has changed. Publish a list of tables, or create these two on each subscriber and give --allow-publication %', publication, publication;
    END LOOP;
END
`

const createFunction = `
CREATE FUNCTION {function} RETURNS trigger
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS {body};
REVOKE ALL ON FUNCTION {function} FROM PUBLIC;`

const createTrigger = `
CREATE TRIGGER {name} AFTER {events} ON {table}
    FOR EACH {level} EXECUTE FUNCTION {function};`

const functionBody = `
DECLARE
    whole text[] := {wholeTypes};
    types text[];
    ids   text[];
BEGIN
    IF TG_OP = 'TRUNCATE' THEN
        whole := {types};{else}
    END IF;
    IF ids IS NOT NULL OR whole <> '{}' THEN
        INSERT INTO {schema}.changes (type, id)
        SELECT * FROM unnest(types, ids) AS changed (type, id) WHERE id IS NOT NULL
        UNION SELECT unnest(whole), NULL;{notify}
    END IF;
    RETURN NULL;
END
`

const elseCompareRows = `
    ELSE
        BEGIN{watches}
        EXCEPTION WHEN OTHERS THEN
            -- A migration has changed a column. That must fail no write, and hide no change.
            whole := {types};
        END;`

const compareRow = `
            IF TG_OP <> 'UPDATE' OR record_image_ne({old}, {new}) THEN
                types := types || ARRAY[{type}, {type}];
                ids := ids || ARRAY[OLD.{owner}::text, NEW.{owner}::text];
            END IF;`

// fill replaces placeholders by values, given in pairs, and never looks inside a value.
// text/template is avoided because it makes the linker keep every exported method of every type in the program.
func fill(text string, pairs ...string) string { return strings.NewReplacer(pairs...).Replace(text) }

// SQL returns a script that installs the plan in one transaction, in place of any earlier one. No waiting change is lost.
func (p *Plan) SQL() (string, error) {
	var functions, partitionTriggers strings.Builder
	for _, f := range p.functions() {
		functions.WriteString(f.createSQL())
	}
	for _, t := range p.partitionTriggers() {
		partitionTriggers.WriteString(t.enableSQL())
	}
	return fill(installScript,
		"{schema}", p.source.Schema,
		"{checkPublications}", dollarQuoted(fill(checkPublications, "{schema}", p.source.Schema, "{allowed}", array(p.options.Publications))),
		"{format}", strconv.Itoa(format),
		"{functions}", functions.String(),
		"{partitionTriggers}", partitionTriggers.String(),
		"{digest}", p.digest(),
		"{ignored}", array(p.options.Ignore),
		"{silent}", strconv.FormatBool(p.options.Silent),
		"{definitions}", p.definitionsSQL(),
		"{types}", array(p.source.mapping.Types()),
	), nil
}

func (f function) createSQL() string {
	name := f.Schema + "." + f.Name + "()"
	statements := []string{fill(createFunction, "{function}", name, "{body}", dollarQuoted(f.body()))}
	for _, t := range f.Triggers {
		events, level := "TRUNCATE", "STATEMENT"
		if t.PerRow {
			events, level = "INSERT OR UPDATE OR DELETE", "ROW"
		}
		create := fill(createTrigger, "{name}", t.Name, "{events}", events, "{table}", t.Table, "{level}", level, "{function}", name)
		statements = append(statements, create, t.enableSQL())
	}
	return strings.Join(statements, "") + "\n"
}

func (t trigger) enableSQL() string {
	return "\nALTER TABLE " + t.Table + " ENABLE ALWAYS TRIGGER " + t.Name + ";"
}

func (f function) body() string {
	var watches strings.Builder
	for _, w := range f.Watches {
		watches.WriteString(fill(compareRow, "{old}", w.Old, "{new}", w.New, "{type}", literal(w.Type), "{owner}", w.Owner))
	}
	var elseBranch, notify string
	if len(f.Watches) > 0 {
		elseBranch = fill(elseCompareRows, "{watches}", watches.String(), "{types}", array(f.Types))
	}
	if !f.Silent {
		notify = "\n        NOTIFY " + f.Schema + ";"
	}
	return fill(functionBody, "{schema}", f.Schema, "{wholeTypes}", array(f.WholeTypes), "{types}", array(f.Types), "{else}", elseBranch, "{notify}", notify)
}
