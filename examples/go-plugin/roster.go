package main

import (
	"context"
	"errors"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/loader"
)

// config is the source's block in shingle.yaml.
type config struct {
	Teams map[types.String][]types.String `yaml:"teams"`
}

// roster holds each user's teams. A real plugin would hold a client of its store.
type roster map[types.EntityUID][]types.EntityUID

func openRoster(_ context.Context, c config, _ loader.Env) (loader.SimpleEntityLoader, error) {
	if len(c.Teams) == 0 {
		return nil, errors.New("`teams` must list at least one team")
	}
	r := roster{}
	for team, members := range c.Teams {
		for _, member := range members {
			user := types.NewEntityUID("User", member)
			r[user] = append(r[user], types.NewEntityUID("Team", team))
		}
	}
	return r, nil
}

// Load leaves out the users that do not exist.
func (r roster) Load(ctx context.Context, uids []types.EntityUID) ([]types.Entity, error) {
	var found []types.Entity
	for _, uid := range uids {
		if teams, exists := r[uid]; exists {
			found = append(found, types.Entity{UID: uid, Parents: types.NewEntityUIDSet(teams...)})
		}
	}
	return found, ctx.Err()
}
