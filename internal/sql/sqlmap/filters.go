package sqlmap

import (
	"slices"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/sql/sqldialect"
)

func (c *EntityConfig) filter() sqldialect.Filter {
	return sqldialect.Filter{Table: sqldialect.TableName(c.Table), Where: c.Where}
}

// filterOf returns the rows of a place. A column with a condition of its own is read as a link from the entity's table to itself.
func (c *EntityConfig) filterOf(p place) sqldialect.Filter {
	filter := c.filter()
	switch {
	case p.Table.Name != "":
		filter = sqldialect.Filter{Table: sqldialect.TableName(p.Table), Where: p.Where}
	case p.Where != "" && c.Where != "":
		filter.Where = Enclose(c.Where) + " AND " + Enclose(p.Where)
	case p.Where != "":
		filter.Where = p.Where
	}
	return filter
}

// Filters lists every table that is mapped, once with each of its filters. They are what Resolve needs of a catalogue.
func (c Config) Filters() []sqldialect.Filter {
	var filters []sqldialect.Filter
	for _, entity := range c {
		add := func(p place) {
			if filter := entity.filterOf(p); !slices.Contains(filters, filter) {
				filters = append(filters, filter)
			}
		}
		add(place{})
		eachPlace(entity.Attrs, add)
		if entity.Tags != nil {
			add(entity.Tags.Place)
		}
		if entity.Parents != nil {
			for _, parent := range *entity.Parents {
				add(parent.Place)
			}
		}
	}
	return filters
}

func eachPlace(values map[types.String]*valueConfig, visit func(place)) {
	for _, value := range values {
		visit(value.Place)
		eachPlace(value.Fields, visit)
	}
}
