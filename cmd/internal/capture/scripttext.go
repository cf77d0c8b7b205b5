package capture

import (
	_ "embed" // For the script.
	"slices"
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
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp{settings} AS {body};
REVOKE ALL ON FUNCTION {function} FROM PUBLIC;`

const createTrigger = `
CREATE TRIGGER {name} AFTER {events} ON {table}
    FOR EACH {level} EXECUTE FUNCTION {function};`

const functionBody = `
DECLARE
    whole text[] := {wholeTypes};
    types text[];
    ids   text[];{declareLookups}
BEGIN
    IF TG_OP = 'TRUNCATE' THEN
        whole := {types};{else}
    END IF;
    IF ids IS NOT NULL OR whole <> '{}' THEN
        INSERT INTO {schema}.changes (type, id)
        SELECT * FROM unnest(types, ids) AS changed (type, id) WHERE id IS NOT NULL
        UNION SELECT unnest(whole), NULL;{notify}
    END IF;{insertLookups}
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
                ids := ids || ARRAY[{oldID}, {newID}];
            END IF;`

// The rest is only for tables whose changes need a lookup.
const (
	// addLookupColumn comes after the triggers. Writers lock their table before this one, so the script must too.
	addLookupColumn = `
ALTER TABLE {schema}.changes ADD COLUMN IF NOT EXISTS lookup text[]; -- Leads a relay to the entities, where id is NULL.`

	// portableText makes values read back the same, whatever the writer has set.
	portableText = ` SET DateStyle = ISO SET IntervalStyle = postgres SET extra_float_digits = 3`

	declareLookups = `
    lookup_types text[];
    lookups      text[];`

	compareRowForLookup = `
            IF TG_OP <> 'UPDATE' OR record_image_ne({old}, {new}) THEN
                lookup_types := lookup_types || ARRAY[{type}, {type}];
                lookups := lookups || ARRAY[
                    CASE WHEN TG_OP <> 'INSERT' THEN {oldLookup} END,
                    CASE WHEN TG_OP <> 'DELETE' THEN {newLookup} END];
            END IF;`

	insertLookups = `
    IF lookups IS NOT NULL THEN
        INSERT INTO {schema}.changes (type, lookup)
        SELECT DISTINCT type, lookup::text[] FROM unnest(lookup_types, lookups) AS changed (type, lookup) WHERE lookup IS NOT NULL;{notify}
    END IF;`
)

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
	var lookupColumn string
	if len(p.lookups()) > 0 {
		lookupColumn = fill(addLookupColumn, "{schema}", p.source.Schema)
	}
	return fill(installScript,
		"{lookupColumn}", lookupColumn,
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
	var settings string
	if f.writesLookups() {
		settings = portableText
	}
	statements := []string{fill(createFunction, "{function}", name, "{settings}", settings, "{body}", dollarQuoted(f.body()))}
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
		watches.WriteString(w.compareSQL())
	}
	var elseBranch, notify, declare, insert string
	if len(f.Watches) > 0 {
		elseBranch = fill(elseCompareRows, "{watches}", watches.String(), "{types}", array(f.Types))
	}
	if !f.Silent {
		notify = "\n        NOTIFY " + f.Schema + ";"
	}
	if f.writesLookups() {
		declare, insert = declareLookups, fill(insertLookups, "{schema}", f.Schema, "{notify}", notify)
	}
	return fill(functionBody, "{schema}", f.Schema, "{wholeTypes}", array(f.WholeTypes), "{types}", array(f.Types), "{else}", elseBranch, "{notify}", notify,
		"{declareLookups}", declare, "{insertLookups}", insert)
}

func (f function) writesLookups() bool {
	return slices.ContainsFunc(f.Watches, func(w watchSQL) bool { return w.watch.lookup != nil })
}

func (w watchSQL) compareSQL() string {
	pairs := []string{"{old}", w.Old, "{new}", w.New, "{type}", literal(w.Type)}
	if l := w.watch.lookup; l != nil {
		return fill(compareRowForLookup, append(pairs, "{oldLookup}", l.itemsSQL("OLD."), "{newLookup}", l.itemsSQL("NEW."))...)
	}
	return fill(compareRow, append(pairs, "{oldID}", idSQL(fields("OLD.", w.watch.owner)), "{newID}", idSQL(fields("NEW.", w.watch.owner)))...)
}

// itemsSQL writes changes.lookup for a row, as text. format gives what the type's input reads back, which a cast may not.
func (l *lookup) itemsSQL(prefix string) string {
	items := []string{literal(l.name)}
	for _, field := range fields(prefix, l.columns) {
		items = append(items, fill(`CASE WHEN num_nulls({field}) = 0 THEN format('%s', {field}) COLLATE "C" END`, "{field}", field))
	}
	return "ARRAY[" + strings.Join(items, ", ") + "]::text"
}
