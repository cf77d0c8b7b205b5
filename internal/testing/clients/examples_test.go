package clients

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/cookiejar"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/shingle-authz/shingle/internal/testing/testenv"
)

func TestTheGORMExample(t *testing.T) {
	f, folder, program := startFixture(t, "postgres"), inRepository(t, "examples/gorm"), filepath.Join(t.TempDir(), "gorm")
	dependOn(t, folder)
	run(t, folder, nil, "go", "build", "-buildvcs=false", "-o", program, ".")
	const context = `{"serial": 9223372036854775807}`
	for _, user := range []string{strconv.Itoa(firstID), strconv.Itoa(firstID + 1)} {
		var want, got []string
		for n := docs - 1; n >= 0; n-- {
			if id := strconv.Itoa(firstID + n); n%8+1 != 7 && f.allowsViewing(t, user, id, context) { // Folder 7 is the trash.
				want = append(want, id)
			}
		}
		for page := 0; len(got) == 20*page; page++ {
			output := run(t, folder, []string{"DATABASE_URL=" + f.database, "SHINGLE_TOKEN=ask"},
				program, "-gateway", f.gateway, "-user", user, "-context", context, "-except", "trash ? $2 %s", "-page", strconv.Itoa(page))
			for line := range strings.Lines(output) {
				got = append(got, strings.Fields(line)[0])
			}
		}
		if len(want) <= 20 || !slices.Equal(got, want) {
			t.Errorf("user %s got %q, and authorize allows %q", user, got, want)
		}
	}
}

func (f fixture) allowsViewing(t *testing.T, user, doc, context string) bool {
	body := fmt.Sprintf(`{"principal": {"type": "User", "id": %q}, "action": "Action::\"view\"", "resource": {"type": "Doc", "id": %q}, "context": %s}`, user, doc, context)
	request, err := http.NewRequestWithContext(t.Context(), http.MethodPost, f.gateway+"/v1/authorize", strings.NewReader(body))
	noError(t, err)
	request.Header.Set("Authorization", "Bearer ask")
	status, text := send(t, http.DefaultClient, request)
	var answer struct{ Decision string }
	if status != http.StatusOK || json.Unmarshal([]byte(text), &answer) != nil {
		t.Fatalf("authorize answered %d: %s", status, text)
	}
	return answer.Decision == "allow"
}

func send(t *testing.T, client *http.Client, request *http.Request) (status int, body string) {
	response, err := client.Do(request)
	noError(t, err)
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	noError(t, err)
	return response.StatusCode, string(text)
}

// startNotes runs the commands of the example's README on free ports. It returns the copy of its folder, and the URLs of the proxy and the login.
func startNotes(t *testing.T) (folder, site, login string) {
	programs := map[string][]string{"flask": {python(t), "-m", "flask"}, "nginx": {testenv.Program(t, "nginx", "install nginx (Debian: nginx)")}}
	ports := map[string]string{}
	var replacements []string
	for _, port := range []string{"8080", "8480", "8481", "8482"} {
		for ports[port] == "" || slices.Contains(replacements, ports[port]) {
			ports[port] = strconv.Itoa(testenv.FreePort(t))
		}
		replacements = append(replacements, port, ports[port])
	}
	folder = copyReplacing(t, inRepository(t, "examples/notes"), replacements...)
	db := databases.New(t, "postgres")
	db.Exec(t, readFile(t, folder, "data.sql"))
	t.Setenv("DATABASE_URL", db.DSN)
	t.Setenv("PYTHONPATH", inRepository(t, "clients/python/src"))

	lines := regexp.MustCompile(`(?m)^(.+) &$`).FindAllStringSubmatch(readFile(t, folder, "README.md"), -1)
	if len(lines) != len(ports) {
		t.Fatalf("the README starts %q", lines)
	}
	for i, port := range []string{"8482", "8480", "8481", "8080"} {
		if words, address := strings.Fields(lines[i][1]), "127.0.0.1:"+ports[port]; lines[i][1] == "shingle serve" {
			serve(t, folder, address)
		} else {
			keepRunning(t, folder, address, slices.Concat(programs[words[0]], words[1:]))
		}
	}
	return folder, "http://127.0.0.1:" + ports["8080"], "http://127.0.0.1:" + ports["8482"]
}

func readFile(t *testing.T, folder, name string) string {
	text, err := os.ReadFile(filepath.Join(folder, name))
	noError(t, err)
	return string(text)
}

func keepRunning(t *testing.T, folder, address string, line []string) {
	server, done := command(t, folder, nil, line...), make(chan struct{})
	server.Stderr = t.Output()
	server.Cancel = func() error { return server.Process.Signal(os.Interrupt) } // If nginx were killed, its workers would stay.
	noError(t, server.Start())
	go func() {
		defer close(done)
		_ = server.Wait() // It reports the interruption.
	}()
	t.Cleanup(func() { <-done })
	awaitServer(t, address, done)
}

func TestTheNotesExample(t *testing.T) {
	folder, site, login := startNotes(t)
	jar, err := cookiejar.New(nil)
	noError(t, err)
	get := func(url string) (int, string) {
		request, err := http.NewRequestWithContext(t.Context(), http.MethodGet, url, nil)
		noError(t, err)
		return send(t, &http.Client{Jar: jar}, request)
	}
	expect := func(url string, wantStatus int, wantText string) {
		t.Helper()
		if status, page := get(url); status != wantStatus || !strings.Contains(page, wantText) {
			t.Errorf("%s answered %d, want %d with %q:\n%s", url, status, wantStatus, wantText, page)
		}
	}
	// listed follows the list's links to further pages, and returns the numbers of the notes.
	listed := func(path string) (numbers string) {
		for more := []string{"", path}; more != nil; {
			_, page := get(site + strings.ReplaceAll(more[1], "&amp;", "&"))
			for _, link := range regexp.MustCompile(`href="/notes/(\d)"`).FindAllStringSubmatch(page, -1) {
				numbers += link[1]
			}
			more = regexp.MustCompile(`href="([^"]+)">More`).FindStringSubmatch(page)
		}
		return numbers
	}
	opened := func() (numbers string) {
		for number := range strings.SplitSeq("1234567", "") {
			if status, _ := get(site + "/notes/" + number); status == http.StatusOK {
				numbers += number
			} else if status != http.StatusForbidden {
				t.Errorf("note %s answered %d", number, status)
			}
		}
		return numbers
	}

	expect(site+"/", http.StatusOK, "Sign in as")
	expect(site+"/notes/1", http.StatusOK, "Sign in as")
	for _, user := range []struct{ name, notes string }{{"ben", "146"}, {"ana", "1256"}} {
		expect(login+"/as/"+user.name, http.StatusOK, "Office hours")
		if inList, open := listed("/"), opened(); inList != user.notes || open != user.notes {
			t.Errorf("%s has the notes %s in the list and can open %s, want %s", user.name, inList, open, user.notes)
		}
	}
	if found := listed("/?q=o"); found != "126" {
		t.Errorf("the search found %s", found)
	}
	expect(site+"/notes/6", http.StatusOK, "Prices &lt;from May&gt;")
	for _, path := range []string{"/notes/03", "/notes/%33", "//notes/3", "/notes/1/../3"} {
		expect(site+path, http.StatusForbidden, "")
	}

	permit, _, _ := strings.Cut(readFile(t, folder, "policies.cedar"), `@id("drafts-are-private")`)
	noError(t, os.WriteFile(filepath.Join(folder, "policies.cedar"), []byte(permit), 0o600))
	testenv.Eventually(t, "both pages follow the new policies", func() bool { return listed("/") == "12356" && opened() == "12356" })
}
