package main

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"

	"gorm.io/gorm/clause"
)

// UID names an entity. Without an ID it stands for the unknown one, whose table is filtered.
type UID struct {
	Type string  `json:"type"`
	ID   *string `json:"id,omitempty"`
}

// Query is the body of POST /v1/filter.
type Query struct {
	Principal UID             `json:"principal"`
	Action    UID             `json:"action"`
	Resource  UID             `json:"resource"`
	Context   json.RawMessage `json:"context,omitempty"`
	Alias     string          `json:"alias,omitempty"`
}

// Filter is a condition for GORM's Where. One of the Values stands between each two Pieces.
type Filter struct {
	Pieces []string `json:"pieces"`
	Values []string `json:"values"`
}

// Build writes the pieces straight into the statement. Given as a string, GORM would search them for ? and @name.
func (f Filter) Build(statement clause.Builder) {
	_, _ = statement.WriteString("(" + f.Pieces[0])
	for i, value := range f.Values {
		statement.AddVar(statement, value)
		_, _ = statement.WriteString(f.Pieces[i+1])
	}
	_, _ = statement.WriteString(")")
}

// askForFilter asks a gateway which rows are allowed.
func askForFilter(ctx context.Context, gateway, token string, query Query) (Filter, error) {
	body, err := json.Marshal(query)
	if err != nil {
		return Filter{}, err
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, gateway+"/v1/filter", bytes.NewReader(body))
	if err != nil {
		return Filter{}, err
	}
	request.Header.Set("Content-Type", "application/json")
	if token != "" {
		request.Header.Set("Authorization", "Bearer "+token)
	}
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return Filter{}, err
	}
	defer response.Body.Close()
	if body, err = io.ReadAll(response.Body); err != nil {
		return Filter{}, err
	}
	var filter Filter
	if response.StatusCode != http.StatusOK || json.Unmarshal(body, &filter) != nil || len(filter.Pieces) != len(filter.Values)+1 {
		return Filter{}, fmt.Errorf("the gateway gave no filter: %s: %.500s", response.Status, body)
	}
	return filter, nil
}
