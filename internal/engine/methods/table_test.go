package methods

import (
	"fmt"
	"strings"
	"testing"

	. "github.com/gobinder/gobinder/internal/engine/enginetest"
	"github.com/gobinder/gobinder/parcel"
)

// describe returns a description whose methods have the codes from 1 on.
func describe(descriptor string, names ...string) string {
	list := make([]string, len(names))
	for i, name := range names {
		list[i] = fmt.Sprintf(`{"name":"%s","code":%d}`, name, i+1)
	}
	return fmt.Sprintf(`{"descriptor":"%s","methods":[%s]}`, descriptor, strings.Join(list, ","))
}

func request(token string) []byte {
	p := parcel.New()
	p.WriteInterfaceToken(token)
	p.WriteInt32(1)
	return p.Bytes()
}

func TestOwnNames(t *testing.T) {
	long := strings.Repeat("x", maxName+1)
	table := Own("a.IB", describe("ignored", "get", "pkg.Service/Say", "/pkg.Other/Say", long))
	for code, want := range map[uint32]Name{
		1: {"a.IB", "get"}, 2: {"pkg.Service", "Say"}, 3: {"pkg.Other", "Say"}, 4: {"a.IB", long}, 5: {"a.IB", ""}, versionCode: {"a.IB", ""},
	} {
		Equal(t, fmt.Sprint("code ", code), table.Name(code), want)
	}
	Equal(t, "a version", Own("a.IB", `{"version":2,"hash":"f"}`).Name(versionCode).Method, "getInterfaceVersion")
	Equal(t, "a hash", Own("a.IB", `{"version":2,"hash":"f"}`).Name(hashCode).Method, "getInterfaceHash")
	for _, none := range []string{"", "plain words", `{"methods":[{"name":"get","code":1},{"code":-1}]}`} {
		Equal(t, none, Own("a.IB", none).Name(1), Name{Interface: "a.IB"})
	}
}

func TestOwnTablesAreSharedAndBounded(t *testing.T) {
	Equal(t, "the same table", Own("a", describe("a", "get")), Own("a", describe("a", "get")))
	for i := range 2 * maxOwnTables {
		name := fmt.Sprint("m", i)
		Equal(t, "the name", Own("a", describe("a", name)).Name(1).Method, name)
	}
	Equal(t, "within the limit", len(own.tables) <= maxOwnTables, true)
}

func TestAPeersNamesAreLimited(t *testing.T) {
	table := newTable("a").with(parse(describe("a", `\u001b[2J`, `two\nlines`, "a b", `\u202e`, strings.Repeat("x", maxName+1), "größe")).Methods, true)
	Equal(t, "the names", fmt.Sprint(table.names), "map[6:{a größe}]")
	for size, want := range map[int]int{8: maxMethods, maxName: maxTableBytes / maxName} {
		var list []method
		for code := range uint32(2 * maxMethods) {
			list = append(list, method{fmt.Sprintf("%0*d", size, code), code})
		}
		Equal(t, "names that are kept", len(newTable("a").with(list, true).names), want)
	}
}

func TestTokens(t *testing.T) {
	for _, descriptor := range []string{"a", "a.IB", "a.I𝄞"} {
		whole, table := request(descriptor), newTable(descriptor)
		for n := range len(whole) + 1 {
			Equal(t, fmt.Sprint(n, " bytes"), table.StartsRequest(whole[:n]), n >= 4+len(table.token)+2)
		}
		Equal(t, "a longer token", table.StartsRequest(request(descriptor+"x")), false)
	}
	Equal(t, "no descriptor", newTable("").StartsRequest(nil), false)
	Equal(t, "a null string", len(tokenOf([]byte{255, 255, 255, 255, 0, 0, 0, 0})), 0)
}
