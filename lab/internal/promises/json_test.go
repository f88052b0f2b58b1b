package promises

import (
	"fmt"
	"math"
	"reflect"
	"regexp"
	"slices"
	"testing"
)

var jsonTag = regexp.MustCompile(`json:"(\w+)(,omit)?`)

// jsonFields returns the names in the version's struct tags, and those that it may leave out.
func (v version) jsonFields(t *testing.T) (all, optional names) {
	all, optional = names{}, names{}
	for _, tag := range jsonTag.FindAllStringSubmatch(v.source(t), -1) {
		all[tag[1]] = true
		optional[tag[1]] = optional[tag[1]] || tag[2] != ""
	}
	return all, optional
}

// comparison says how much of a release's JSON must be in this checkout's, which may have more.
type comparison struct {
	values   bool
	optional names
}

var sameValues = comparison{values: true}

// sameFields is for output that differs from run to run.
func sameFields(t *testing.T, release version) comparison {
	_, optional := release.jsonFields(t)
	return comparison{optional: optional}
}

func (c comparison) check(t *testing.T, released, current string) {
	t.Helper()
	for _, fault := range c.faults("", decode[any](t, released), decode[any](t, current)) {
		t.Error(fault)
	}
}

func (c comparison) faults(path string, released, current any) (faults []string) {
	changed := []string{fmt.Sprintf("%s was %v, and is %v", path, released, current)}
	if !c.values && (released == nil || current == nil) {
		return nil
	}
	if reflect.TypeOf(released) != reflect.TypeOf(current) {
		return changed
	}
	switch was := released.(type) {
	case map[string]any:
		for name, value := range was {
			if now, ok := current.(map[string]any)[name]; ok {
				faults = append(faults, c.faults(path+"."+name, value, now)...)
			} else if !c.optional[name] {
				faults = append(faults, path+"."+name+" is gone")
			}
		}
	case []any:
		now := current.([]any)
		if c.values && len(now) != len(was) {
			return changed
		}
		for i := range min(len(was), len(now)) {
			faults = append(faults, c.faults(fmt.Sprintf("%s[%d]", path, i), was[i], now[i])...)
		}
	case float64:
		if c.values && math.Abs(was-current.(float64)) > 1e-6*math.Abs(was) {
			return changed
		}
	default:
		if c.values && released != current {
			return changed
		}
	}
	slices.Sort(faults)
	return faults
}

func TestComparison(t *testing.T) {
	const released = `{"a": 1, "b": [{"c": "x"}], "d": true}`
	fields := comparison{optional: names{"d": true}}
	for _, c := range []struct {
		comparison
		current string
		want    []string
	}{
		{sameValues, `{"a": 1, "b": [{"c": "x", "new": 0}], "d": true}`, nil},
		{sameValues, `{"a": 2, "b": [{"c": "y"}]}`, []string{".a was 1, and is 2", ".b[0].c was x, and is y", ".d is gone"}},
		{fields, `{"a": 2, "b": []}`, nil},
		{fields, `{"a": "one", "b": [{}]}`, []string{".a was 1, and is one", ".b[0].c is gone"}},
	} {
		if got := c.faults("", decode[any](t, released), decode[any](t, c.current)); !slices.Equal(got, c.want) {
			t.Errorf("%s: got %q, want %q", c.current, got, c.want)
		}
	}
}
