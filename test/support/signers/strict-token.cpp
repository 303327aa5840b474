// A PKCS#11 library that passes calls to SoftHSM, and adds what hardware tokens do and SoftHSM does not: it locks
// after three wrong PINs, gives bare points, and loses its sessions. Its state is in the folder $STRICT_TOKEN_DIR.
#include <dlfcn.h>
#include <unistd.h>
#include <cstdlib>
#include <cstring>
#include <filesystem>
#include <fstream>
#include <pkcs11/pkcs11.h>

static CK_FUNCTION_LIST_PTR real;
static CK_FUNCTION_LIST ours;
static bool sessionsLost;

static std::filesystem::path file(const char *name) { return std::filesystem::path(getenv("STRICT_TOKEN_DIR")) / name; }

// The file has one byte for each.
static auto wrongPins() { return exists(file("wrong-pins")) ? file_size(file("wrong-pins")) : 0; }

static CK_RV login(CK_SESSION_HANDLE session, CK_USER_TYPE user, CK_UTF8CHAR_PTR pin, CK_ULONG length) {
  if (wrongPins() >= 3) return CKR_PIN_LOCKED;
  CK_RV result = real->C_Login(session, user, pin, length);
  if (result == CKR_PIN_INCORRECT) std::ofstream(file("wrong-pins"), std::ios::app) << "x";
  if (result == CKR_OK) remove(file("wrong-pins"));
  return result;
}

static CK_RV getTokenInfo(CK_SLOT_ID slot, CK_TOKEN_INFO_PTR info) {
  CK_RV result = real->C_GetTokenInfo(slot, info);
  if (wrongPins() >= 2) info->flags |= wrongPins() == 2 ? CKF_USER_PIN_FINAL_TRY : CKF_USER_PIN_LOCKED;
  return result;
}

static CK_RV getAttributeValue(CK_SESSION_HANDLE session, CK_OBJECT_HANDLE object, CK_ATTRIBUTE_PTR first, CK_ULONG count) {
  CK_RV result = real->C_GetAttributeValue(session, object, first, count);
  if (result == CKR_OK && first->type == CKA_EC_POINT && first->pValue) {
    first->ulValueLen -= 2;
    memmove(first->pValue, (char *)first->pValue + 2, first->ulValueLen);
  }
  return result;
}

static CK_RV signInit(CK_SESSION_HANDLE session, CK_MECHANISM_PTR mechanism, CK_OBJECT_HANDLE key) {
  if (remove(file("crash"))) _Exit(1);
  if (remove(file("lose-sessions"))) sessionsLost = true;
  if (sessionsLost) return CKR_SESSION_HANDLE_INVALID;
  while (exists(file("hang"))) usleep(10000);
  return real->C_SignInit(session, mechanism, key);
}

extern "C" CK_RV C_GetFunctionList(CK_FUNCTION_LIST_PTR_PTR list) {
  ((CK_C_GetFunctionList)dlsym(dlopen(SOFTHSM, RTLD_NOW), "C_GetFunctionList"))(&real);
  ours = *real;
  ours.C_Login = login;
  ours.C_GetTokenInfo = getTokenInfo;
  ours.C_GetAttributeValue = getAttributeValue;
  ours.C_SignInit = signInit;
  *list = &ours;
  return CKR_OK;
}
