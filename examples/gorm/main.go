// Command gorm prints the docs that a user may view, a page at a time, from a GORM query with a Shingle filter.
package main

import (
	"context"
	"encoding/json"
	"flag"
	"fmt"
	"log"
	"os"
	"time"

	"gorm.io/driver/postgres"
	"gorm.io/gorm"
	"gorm.io/gorm/logger"
)

// Doc is a row of the table docs.
type Doc struct {
	ID    int64
	Title string
}

var (
	gateway        = flag.String("gateway", "http://127.0.0.1:8480", "the gateway's URL")
	user           = flag.String("user", "", "the user's id")
	requestContext = flag.String("context", "{}", "the request's context, in JSON")
	except         = flag.String("except", "trash", "the name of a folder to leave out")
	page           = flag.Int("page", 0, "the page to print, from 0")
)

const pageSize = 20

func main() {
	flag.Parse()
	if err := printPage(); err != nil {
		log.Fatal(err)
	}
}

func printPage() error {
	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	defer cancel()
	db, err := gorm.Open(postgres.Open(os.Getenv("DATABASE_URL")), &gorm.Config{Logger: logger.Discard})
	if err != nil {
		return err
	}

	allowed, err := askForFilter(ctx, *gateway, os.Getenv("SHINGLE_TOKEN"), Query{
		Principal: UID{Type: "User", ID: user},
		Action:    UID{Type: "Action", ID: new("view")},
		Resource:  UID{Type: "Doc"},
		Context:   json.RawMessage(*requestContext),
	})
	if err != nil {
		return err
	}

	var docs []Doc
	err = db.WithContext(ctx).
		Joins("JOIN folders ON folders.id = docs.folder_id AND folders.name <> ?", *except).
		Where(allowed).
		Order("docs.id DESC").Limit(pageSize).Offset(*page * pageSize).
		Find(&docs).Error
	for _, doc := range docs {
		fmt.Printf("%d\t%s\n", doc.ID, doc.Title)
	}
	return err
}
