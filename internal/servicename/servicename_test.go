package servicename

import (
	"errors"
	"math/rand/v2"
	"regexp"
	"strings"
	"testing"
)

func TestCheck(t *testing.T) {
	for _, name := range []string{"a", "android.hardware.light.ILights/default", "content:x@1_-", strings.Repeat("n", MaxLength)} {
		if err := Check(name); err != nil {
			t.Errorf("Check(%q) = %v", name, err)
		}
	}
	for _, name := range []string{"", "a b", "a*", "a\n", "\x1b[2J", "bü", "\xff", `a"`, strings.Repeat("n", MaxLength+1)} {
		err := Check(name)
		if !errors.Is(err, ErrInvalid) || strings.ContainsAny(err.Error(), "\n\x1b") {
			t.Errorf("Check(%q) = %q, want a printable ErrInvalid", name, err)
		}
	}
	if err := CheckPattern("a.*"); err != nil {
		t.Error(err)
	}
}

func TestMatchAgreesWithRegexp(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	draw := func(alphabet string) string {
		text := make([]byte, random.IntN(7))
		for i := range text {
			text[i] = alphabet[random.IntN(len(alphabet))]
		}
		return string(text)
	}
	for range 5000 {
		pattern, name := draw("a/*"), draw("a/")
		want := regexp.MustCompile("^" + strings.ReplaceAll(pattern, "*", ".*") + "$").MatchString(name)
		if got := Match(pattern, name); got != want {
			t.Fatalf("Match(%q, %q) = %v, want %v", pattern, name, got, want)
		}
	}
}
