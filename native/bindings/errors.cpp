// Native exceptions as Python exceptions, with their fields as attributes.
#include "bindings/arrays.h"
#include "query/rules.h"
#include "query/user.h"

namespace offerset {
namespace {

// Adds the exception class `name`. When an Error is thrown, `describe` sets the attributes.
template <class Error, void (*describe)(const Error&, nb::handle)>
void bind_error(nb::module_& module, const std::string& name) {
  // The class lives as long as the process, so its reference is never given back.
  PyObject* const type = PyErr_NewException(("offerset._native." + name).c_str(), nullptr, nullptr);
  module.attr(name.c_str()) = nb::handle(type);
  nb::register_exception_translator(
      [](const std::exception_ptr& thrown, void* payload) {
        try {
          std::rethrow_exception(thrown);
        } catch (const Error& error) {
          const nb::handle type(static_cast<PyObject*>(payload));
          const nb::object raised = type();
          describe(error, raised);
          PyErr_SetObject(type.ptr(), raised.ptr());
        }
      },
      type);
}

void describe_pin(const BadPin& error, nb::handle raised) {
  raised.attr("pin") = error.pin;
  raised.attr("rule") = error.rule;
  raised.attr("cap") = error.cap;
}

void describe_embedding(const InvalidEmbedding& error, nb::handle raised) {
  raised.attr("entry") = error.entry;
}

}  // namespace

void bind_errors(nb::module_& module) {
  nb::enum_<Rule>(module, "Rule")
      .value("AVAILABLE", Rule::kAvailable)
      .value("EXCLUDED", Rule::kExcluded)
      .value("FILTER", Rule::kFilter)
      .value("ONLY", Rule::kOnly)
      .value("HISTORY", Rule::kHistory)
      .value("DISLIKES", Rule::kDislikes)
      .value("CAP", Rule::kCap);
  nb::exception<DamagedIndex>(module, "DamagedIndex");
  bind_error<BadPin, describe_pin>(module, "BadPin");
  bind_error<InvalidEmbedding, describe_embedding>(module, "InvalidEmbedding");
}

}  // namespace offerset
