package codec

import (
	"encoding/json"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/gobinder/gobinder/aidl/schema"
)

// Words are a command line: a word for each argument, a word for each element of the only argument, or
// one word of [JSON].
type Words []string

func (words Words) byName(inputs []schema.Arg) (map[string]any, error) {
	switch {
	case len(words) == 0:
		return nil, nil
	case len(words) == 1 && isAllArguments(words[0], inputs):
		values, err := JSON(words[0]).byName(inputs)
		if err != nil && len(inputs) == 1 {
			err = withHint(err, inputs[0].Type, words[0])
		}
		return values, err
	case len(inputs) == 1 && takesElements(inputs[0].Type):
		elements, err := each(words, func(word string) (any, error) { return fromWord(*inputs[0].Type.Elem, word) })
		return map[string]any{inputs[0].Name: elements}, inMember(inputs[0].Name, err)
	case len(inputs) == 1 && len(words) > 1 && isText(inputs[0].Type):
		return nil, fmt.Errorf("%w; for one text, write %s", wrongCount(len(words), inputs), shellQuote(strings.Join(words, " ")))
	case len(words) != len(inputs):
		return nil, wrongCount(len(words), inputs)
	}
	values := make(map[string]any, len(words))
	for i, a := range inputs {
		v, err := fromWord(a.Type, words[i])
		if err != nil {
			return nil, inMember(a.Name, err)
		}
		values[a.Name] = v
	}
	return values, nil
}

// isAllArguments reports whether the only word is [JSON]. Every word that is right as JSON is taken so,
// even where it could be read in another way.
func isAllArguments(word string, inputs []schema.Arg) bool {
	if len(inputs) != 1 {
		return word == "" || opensJSON(word)
	}
	t := inputs[0].Type
	switch {
	case word == "":
		return t.Nullable || !isText(t)
	case opensJSON(word):
		return t.Kind != schema.Char || len(word) > 1
	}
	v, err := parse([]byte(word))
	return err == nil && (v == nil && t.Nullable || !isText(t) && !takesElements(t) && isJSONOf(t, v))
}

// isJSONOf reports whether a number or a boolean is one that t takes as it is.
func isJSONOf(t schema.Type, v any) bool {
	if _, ok := v.(bool); ok {
		return t.Kind == schema.Boolean
	}
	return v != nil && t.Kind != schema.Boolean && t.Kind != schema.Binder
}

func opensJSON(word string) bool {
	word = strings.TrimLeft(word, "\ufeff \t\r\n")
	return word != "" && strings.Contains(`{["`, word[:1])
}

func isText(t schema.Type) bool { return t.Kind == schema.String || t.Kind == schema.CharSequence }

func takesElements(t schema.Type) bool { return takesArray(t) && t.Elem != nil && !takesBase64(t) }

// fromWord returns what a word means as a value of t. A kind that is not named here gets the word as a
// string, which suits any type that can be written as one.
func fromWord(t schema.Type, word string) (any, error) {
	switch {
	case !utf8.ValidString(word):
		return nil, errNotUTF8
	case t.Kind == schema.Char && len(word) == 1:
		if exact(word) != nil {
			return nil, fmt.Errorf(`%s could be the character or its number; write '"%[1]s"' or 0x%[1]s`, word)
		}
		return word, nil
	case word == "-":
		return nil, errors.New(`- reads all the arguments from standard input, so it stands alone; for a dash, write '"-"'`)
	case word == "null" && (t.Nullable || !isText(t) && t.Kind != schema.Enum):
		return nil, nil
	case opensJSON(word):
		v, err := parse([]byte(word))
		if _, isString := v.(string); err == nil && isText(t) && !isString {
			err = mismatch(v, "a string")
		}
		return v, withHint(err, t, word)
	case t.Kind == schema.Boolean:
		return boolWord(word), nil
	case t.Kind == schema.Binder:
		return map[string]any{"service": word}, nil
	case (t.Kind == schema.Char || takesBase64(t)) && exact(word) != nil:
		return json.Number(word), nil
	}
	return word, nil
}

var errNotUTF8 = errors.New("the text is not UTF-8")

func boolWord(word string) any {
	if b, err := strconv.ParseBool(word); err == nil {
		return b
	}
	return word
}

// maxHint is the longest word that an error spells out again.
const maxHint = 200

// withHint adds what to type to an error in a word that was taken for JSON.
func withHint(err error, t schema.Type, word string) error {
	switch {
	case err == nil || len(word) > maxHint:
		return err
	case isText(t):
		quoted, _ := json.Marshal(word)
		return fmt.Errorf("%w; to send it as text, write %s", err, shellQuote(string(quoted)))
	case takesAnyKey(t) && errors.Is(err, errNoArgument):
		return fmt.Errorf("%w; if that is a key of the argument, write %s", err, shellQuote("["+word+"]"))
	}
	return err
}

func shellQuote(s string) string { return "'" + strings.ReplaceAll(s, "'", `'\''`) + "'" }
