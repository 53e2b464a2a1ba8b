package aidl_test

import (
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"strconv"
	"strings"
	"testing"

	"github.com/gobinder/gobinder/aidl"
)

// repeat returns n copies of pattern, with # for the number of each and $ for that of the next.
func repeat(n int, pattern string) string {
	var text strings.Builder
	for i := range n {
		text.WriteString(strings.ReplaceAll(strings.ReplaceAll(pattern, "#", strconv.Itoa(i)), "$", strconv.Itoa((i+1)%n)))
	}
	return text.String()
}

// shapes holds inputs that grow in one way each. What is between « and » is repeated, and a form
// feed starts another file.
var shapes = map[string]string{
	"enumerators":      `@Backing(type="int") enum E { «A#,» }`,
	"defaults":         `@Backing(type="int") enum E { «A#,» } parcelable P { «E f# = E.A#;» }`,
	"constants":        `parcelable P { «const int A# = #;» parcelable Q { «const int B# = A#;» } }`,
	"methods":          `interface I { «int f#(int a);» }`,
	"methods on types": `«parcelable P# { P$[] next; }» interface I { «void f#(in P0 p);» }`,
	"arguments":        `interface I { void f(«IBinder a#,» int last); }`,
	"fields":           `parcelable Q { «int a#;» } parcelable P { «Q q#;» }`,
	"union":            `union U { «int a#;» }`,
	"types in chain":   `«parcelable P# { P$ next; }»`,
	"types in pairs":   `«parcelable P# { P$ next; Q# q; } parcelable Q# { P# p; }»`,
	"imports":          `«import a.T#;» parcelable P { «T# t#;» }`,
	"packages":         "«package p#; parcelable P { p$.P[] next; }\f»",
	"mistakes":         `parcelable P { «const int A# = B#;» } «parcelable P {}»`,
	"name":             `parcelable P { int a«_word#_word#_word#»; }`,
	"text":             `interface I { const String S = "«some words and the number # »"; }`,
}

// prepare writes a shape of size n, and returns a function that compiles it.
func prepare(tb testing.TB, shape string, n int) func() {
	var source strings.Builder
	for part := range strings.SplitSeq(shape, "»") {
		before, pattern, _ := strings.Cut(part, "«")
		source.WriteString(before + repeat(n, pattern))
	}
	dir := tb.TempDir()
	files := map[string]string{"go.mod": "module m\n"}
	for i, text := range strings.Split(strings.TrimSuffix(source.String(), "\f"), "\f") {
		files[fmt.Sprintf("F%d.aidl", i)] = text
	}
	for name, text := range files {
		if err := os.WriteFile(filepath.Join(dir, name), []byte(text), 0o666); err != nil {
			tb.Fatal(err)
		}
	}
	return func() {
		_, err := aidl.Generate(aidl.Config{Inputs: []string{dir}, OutDir: filepath.Join(dir, "gen"), AllowMissing: true})
		if err != nil && shape != shapes["mistakes"] {
			tb.Fatalf("%.500v", err)
		}
	}
}

func allocated(f func()) float64 {
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	f()
	runtime.ReadMemStats(&after)
	return float64(after.TotalAlloc - before.TotalAlloc)
}

func TestMemoryIsLinear(t *testing.T) {
	for name, shape := range shapes {
		if ratio := allocated(prepare(t, shape, 300)) / allocated(prepare(t, shape, 100)); ratio > 4.5 {
			t.Errorf("%s: 3 times the input takes %.1f times the memory", name, ratio)
		}
	}
}

func TestWhatIsNotAIDLIsRefusedInLittleMemory(t *testing.T) {
	const size = 1 << 19
	for _, pattern := range []string{"a ", "a;", "{", "1,", "#", "\x00\x01\xfe\xff", `"\q`, "\n"} {
		project(t, tree{"X.aidl": strings.Repeat(pattern, size/len(pattern))})
		var err error
		used := allocated(func() { _, err = aidl.Generate(aidl.Config{Inputs: []string{"."}, OutDir: "gen"}) })
		if wantError(t, err, "X.aidl:"); used > 24*size {
			t.Errorf("%q: %.0f bytes for each in the file", pattern, used/size)
		}
	}
}

// BenchmarkGrowth reports the time for one element, which should not depend on their number.
func BenchmarkGrowth(b *testing.B) {
	for name, shape := range shapes {
		for _, n := range []int{500, 5000} {
			b.Run(fmt.Sprint(name, "/", n), func(b *testing.B) {
				generate := prepare(b, shape, n)
				for b.Loop() {
					generate()
				}
				b.ReportMetric(float64(b.Elapsed().Microseconds())/float64(b.N*n), "µs/element")
			})
		}
	}
}
